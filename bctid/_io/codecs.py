"""Two-way maps between the document's keys and the classes of the day, so that each key is written down once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple


class Codec(NamedTuple):
    write: Callable[[Any], Any]
    read: Callable[..., Any]


PLAIN = Codec(lambda value: value, lambda value: value)
FLAG = Codec(bool, bool)


def tuple_of(each: Codec = PLAIN) -> Codec:
    return Codec(lambda values: [each.write(v) for v in values], lambda values: tuple(each.read(v) for v in values))


def dict_of(each: Codec) -> Codec:
    return Codec(
        lambda named: {name: each.write(value) for name, value in named.items()},
        lambda named: {name: each.read(value) for name, value in named.items()},
    )


def optional(inner: Codec) -> Codec:
    return Codec(lambda v: None if v is None else inner.write(v), lambda v: None if v is None else inner.read(v))


def record(make: Any, given: tuple[str, ...] = (), /, **keys: str | Codec | tuple[str, Codec]) -> Codec:
    """An object as a dict. Each key has its attribute's name, or a codec if the names agree, or both.

    The fields in `given` are stored elsewhere or not at all, and are passed to `read` by name.
    """
    fields = {
        key: (how, PLAIN) if isinstance(how, str) else (key, how) if isinstance(how, Codec) else how
        for key, how in keys.items()
    }
    known = {*given, *(attribute for attribute, _ in fields.values())}

    def write(value: Any) -> dict[str, Any]:
        if lost := set(make._fields if issubclass(make, tuple) else make.__dataclass_fields__) - known:
            raise NotImplementedError(
                f"The saved format has no key for {make.__name__}.{min(lost)}, which would be lost."
            )
        return {key: codec.write(getattr(value, attribute)) for key, (attribute, codec) in fields.items()}

    def read(stored: dict[str, Any], **others: Any) -> Any:
        return make(**{attribute: codec.read(stored[key]) for key, (attribute, codec) in fields.items()}, **others)

    return Codec(write, read)

"""The file: a zip of one JSON document and its arrays, with a version, written atomically."""

from __future__ import annotations

import io
import json
import os
import secrets
import stat
import zipfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from .._formula.safety import Unsafe
from .._types import Array
from .._version import __version__
from .migration import MIGRATIONS
from .values import Decoder, Encoder

_Built = TypeVar("_Built")

FORMAT, VERSION = "bctid", 2
_DOCUMENT = "model.json"
_AGAIN = "Copy it again from its source, or refit and save the model."


def write(target: Any, document: dict[str, Any]) -> None:
    """The whole file is made before any of it is written."""
    _require_binary(target, "write", "wb")
    encoder = Encoder()
    head = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    text = json.dumps({**head, **encoder.encode(document)}, allow_nan=False)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        # A ZipInfo has a fixed date, so that equal models give equal files.
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), text, zipfile.ZIP_DEFLATED)
        for name, array in encoder.arrays.items():
            member = io.BytesIO()
            np.save(member, array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(name), member.getvalue(), zipfile.ZIP_DEFLATED, 1)
    if hasattr(target, "write"):
        target.write(content.getvalue())
    else:
        _replace(os.path.expanduser(os.fsdecode(target)), content.getvalue())


def read(source: Any, build: Callable[[dict[str, Any]], _Built]) -> _Built:
    """`build` of the document, brought up to the present version."""
    _require_binary(source, "read", "rb")
    if hasattr(source, "read"):
        name, content = str(getattr(source, "name", "The file")), source.read()
    else:
        name = os.fsdecode(source)
        with open(os.path.expanduser(name), "rb") as file:
            content = file.read()
    _require_zip(name, content)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            raw = json.loads(archive.read(_DOCUMENT)) if _DOCUMENT in archive.namelist() else None
            _require_version(name, raw)
            document = Decoder(lambda member: _array(archive, member)).decode(raw)
        for version in range(document["version"], VERSION):
            document = MIGRATIONS[version](document)
        return build(document)
    except _Refused as error:
        raise ValueError(*error.args) from None
    except Unsafe as error:
        raise ValueError(f"{name} is refused, since `save` writes no such file: {error}. Nothing was run.") from None
    except (MemoryError, Warning):
        raise
    except Exception as error:  # damage can surface anywhere
        raise ValueError(f"{name} is truncated or damaged ({type(error).__name__}: {error}). {_AGAIN}") from error


class _Refused(Exception):
    """A sound file that is not for this release."""


def _array(archive: zipfile.ZipFile, member: str) -> Array:
    return np.lib.format.read_array(io.BytesIO(archive.read(member)), allow_pickle=False)


def _require_binary(file: Any, method: str, mode: str) -> None:
    if isinstance(file, io.TextIOBase):
        raise TypeError(f"A saved model is binary, but the file is open as text. Open it with mode {mode!r}.")
    if not hasattr(file, method) and not isinstance(file, str | os.PathLike):
        raise TypeError(f"path must be a file's name, a Path or an open binary file, not {type(file).__name__}.")


def _require_zip(name: str, content: bytes) -> None:
    if content.startswith((b"\x80", b"ccopy_reg")):
        raise ValueError(
            f"{name} is a pickle, not a file written by `save`. A pickle can run any code, so bctid.load does not "
            "open it. If you trust it, use pickle.load."
        )
    if not content:
        raise ValueError(f"{name} is empty: it was truncated, or is an open file that needs seek(0). {_AGAIN}")
    if not b"PK".startswith(content[:2]):
        raise ValueError(f"{name} is not a saved bctid model, or its start is damaged. Give a file written by `save`.")


def _require_version(name: str, raw: Any) -> None:
    if not isinstance(raw, dict) or raw.get("format") != FORMAT:
        raise _Refused(f"{name} is a zip file, but not a saved bctid model, or is damaged. Give one written by `save`.")
    version = raw["version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"its version is {version!r}")
    if version > VERSION:
        raise _Refused(
            f"{name} was saved by a newer version of bctid ({raw.get('written_by')}), in format version {version}. "
            f"This one reads up to format version {VERSION}: upgrade bctid to open it."
        )


def _replace(path: str, content: bytes) -> None:
    """Write beside the target and rename, so that a reader finds the old file or the new one, whole."""
    mode = os.stat(path).st_mode if os.path.exists(path) else None
    if mode is not None and not (stat.S_ISREG(mode) and os.access(path, os.W_OK)):
        with open(path, "wb") as file:  # a pipe is written to; a folder or a read-only file raises its own error
            file.write(content)
        return
    real = os.path.realpath(path)  # a link stays a link
    folder = os.path.dirname(real)
    temporary = os.path.join(folder, f".bctid-{secrets.token_hex(8)}.tmp")
    try:
        with open(temporary, "xb") as file:
            if mode is not None:
                with suppress(PermissionError):  # some network drives have no modes
                    os.chmod(temporary, stat.S_IMODE(mode))
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, real)
    except BaseException as error:
        with suppress(OSError):
            os.unlink(temporary)
        if isinstance(error, OSError) and error.filename == temporary:
            raise type(error)(error.errno, error.strerror, path) from None
        raise
    with suppress(OSError):  # not every system can sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

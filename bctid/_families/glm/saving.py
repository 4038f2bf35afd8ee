"""statsmodels' own families and links, by name and settings."""

from __future__ import annotations

from typing import Any

from scipy import stats
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from ..._io.values import refusal

# Each name, with the settings that its constructor takes.
_FAMILIES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("Gaussian", "Binomial", "Poisson", "Gamma", "InverseGaussian"), ()),
    "NegativeBinomial": ("alpha",),
    "Tweedie": ("var_power", "eql"),
}
_LINKS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("Identity", "Log", "LogC", "Sqrt", "InversePower", "InverseSquared"), ()),
    **dict.fromkeys(("Logit", "Probit", "Cauchy", "CLogLog", "LogLog", "CDFLink"), ()),
    "Power": ("power",),
    "NegativeBinomial": ("alpha",),
}


def write_family(family: Any) -> dict[str, Any]:
    stored = {**_describe(family, type(family), families, _FAMILIES, "family"), "link": write_link(family.link)}
    again = read_family(stored)
    if not _alike(family.variance, again.variance):
        raise refusal(f"the {stored['name']} family has a variance function with settings of its own")
    if type(family.variance) is not type(again.variance) or vars(family).keys() - vars(again).keys():
        raise refusal(f"the {stored['name']} family has been changed since it was made")
    return stored


def write_link(link: Any) -> dict[str, Any]:
    kind = type(link)
    if kind.__module__ == links.__name__ and kind.__name__.islower():  # a deprecated alias, such as links.log
        kind = kind.__bases__[0]
    stored = _describe(link, kind, links, _LINKS, "link")
    if not _alike(link, read_link(stored)):
        raise refusal(f"the link {stored['name']} has settings of its own")
    return stored


def _describe(value: Any, kind: type, module: Any, known: dict[str, tuple[str, ...]], noun: str) -> dict[str, Any]:
    name = kind.__name__
    if name not in known or kind is not getattr(module, name):
        raise refusal(f"the {noun} {name} is not one of statsmodels' own")
    return {"name": name, **{setting: getattr(value, setting) for setting in known[name]}}


def _alike(one: Any, other: Any) -> bool:
    """Whether their settings agree. A family is a copy, so its link's distribution is compared by type."""
    settings = (
        {name: type(value) if isinstance(value, stats.rv_continuous) else value for name, value in vars(each).items()}
        for each in (one, other)
    )
    return next(settings) == next(settings)


def read_family(stored: dict[str, Any]) -> Any:
    return _make(stored, families, _FAMILIES, link=read_link(stored["link"]), check_link=False)


def read_link(stored: dict[str, Any]) -> Any:
    return _make(stored, links, _LINKS)


def _make(stored: dict[str, Any], module: Any, known: dict[str, tuple[str, ...]], **more: Any) -> Any:
    settings = {setting: stored[setting] for setting in known[stored["name"]]}
    return getattr(module, stored["name"])(**settings, **more)

"""`lms` and its class."""

from __future__ import annotations

import math
from typing import Any

from ..._data.columns import is_number
from ..._face.entry import entry_point
from ..._face.model import PowerModel
from ..._rows.sample import Request
from .family import Centiles
from .results import LMSResults
from .symmetric import LAWS


class LMS(PowerModel):
    """A positive response whose median, spread, skewness and tails each follow a formula.

    The links are log for mu, log for sigma, the identity for nu and log for tau. The parameters of the last three are
    named with a prefix, as in ``sigma:age``.

    Parameters
    ----------
    {first}
    sigma, nu, tau : str or float
        The right side of a formula, such as ``"~ bs(age, df=4)"``, or a number at which to hold the parameter.
    dist : {"bccg", "bct", "bcpe"}
        The Box-Cox normal (Cole and Green's LMS method, which has no tau), t or power exponential distribution.
    {common}

    Examples
    --------
    >>> trees = bctid.datasets.load("trees")
    >>> res = bctid.lms("Volume ~ bt(Girth)", trees).fit()
    >>> res.centiles({"Girth": [12]}, [0.03, 0.5, 0.97]).round(1).to_numpy().tolist()
    [[18.3, 22.3, 27.8]]
    """

    _title = "LMS"
    _results_class = LMSResults
    _family_class = Centiles

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        sigma: str | float = "~ 1",
        nu: str | float = "~ 1",
        tau: str | float = "~ 1",
        dist: str = "bccg",
        **common: Any,
    ) -> None:
        name = str(getattr(dist, "name", dist)).lower()
        if name not in LAWS:
            raise ValueError(f"dist must be 'bccg', 'bct' or 'bcpe', not {dist!r}.")
        given: dict[str, Any] = {"sigma": sigma, "nu": nu, "tau": tau}
        if not LAWS[name].has_tau and str(given.pop("tau")).replace(" ", "") not in ("~1", "1"):
            raise ValueError(f"bccg has no tau, but tau={tau!r} was given. Pass dist='bct' or dist='bcpe'.")
        held = {key: _held_value(key, value) for key, value in given.items() if not isinstance(value, str)}
        formulas = {key: "~ 0" if key in held else value for key, value in given.items()}
        self._read(Centiles(self._title, name, held), Request(formula, formulas), data, **common)

    @property
    def dist(self) -> str:
        """The name of the distribution."""
        assert isinstance(self._problem.family, Centiles)
        return self._problem.family.dist


def _held_value(name: str, value: Any) -> float:
    if not is_number(value) or not math.isfinite(value) or (name != "nu" and value <= 0):
        kind = "finite" if name == "nu" else "positive, finite"
        raise ValueError(f"{name} must be a formula such as '~ age', or a {kind} number to hold it at, not {value!r}.")
    return float(value)


lms = entry_point(LMS, "lms")

"""`survreg`, its class and its results."""

from __future__ import annotations

from typing import Any

from ..._face.entry import entry_point
from ..._face.model import PowerModel
from ..._rows.sample import Request
from ..event_times import SurvivalResults
from .family import DISTRIBUTIONS, ParametricSurvival


class SurvRegResults(SurvivalResults):
    """A fitted parametric survival model. `params` ends with `sigma`, `sigma` and `kappa`, or Gompertz's `gamma`.

    `predict` takes ``which="median"`` (the default), ``"quantile"`` with `q`, or ``"linear"``; or ``"survival"``,
    ``"hazard"`` or ``"cumhaz"`` with `time`. All are from time 0, whatever the entry.
    """


class SurvReg(PowerModel):
    """Parametric survival regression with estimated powers. The response is the time, which must be positive.

    Parameters
    ----------
    {first}
    status : str, Series or array_like, optional
        1 or True for an event, 0 or False for a censored time. By default every time is an event.
    entry : str, Series or array_like, optional
        A row is watched on (entry, time]; 0 is no delay.
    dist : {"weibull", "exponential", "lognormal", "loglogistic", "gengamma", "gompertz"}
        Coefficients are log time ratios, but log hazard ratios for ``"gompertz"``.
    offset : str, Series or array_like, optional
        Added to the linear predictor.
    {common}
    """

    _title = "Survival"
    _results_class = SurvRegResults
    _family_class = ParametricSurvival

    def __init__(
        self,
        formula: str,
        data: Any = None,
        status: Any = None,
        entry: Any = None,
        *,
        dist: str = "weibull",
        offset: Any = None,
        **common: Any,
    ) -> None:
        if str(dist).lower() not in DISTRIBUTIONS:
            raise ValueError(f"dist must be one of {', '.join(map(repr, DISTRIBUTIONS))}, not {dist!r}.")
        request = Request(formula, numbers={"status": status, "entry": entry, "offset": offset})
        self._read(ParametricSurvival(self._title, dist.lower()), request, data, **common)

    @property
    def dist(self) -> str:
        """The name of the distribution."""
        assert isinstance(self._problem.family, ParametricSurvival)
        return self._problem.family.dist


survreg = entry_point(SurvReg, "survreg")

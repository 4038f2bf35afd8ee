"""`phreg` and its class."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from statsmodels.duration import hazard_regression

from ..._engine.newton import TOLERANCE
from ..._face.entry import entry_point
from ..._face.habits import per_row
from ..._face.model import PowerModel
from ..._face.registry import Twin
from ..._face.results import PowerResultsWrapper
from ..._fit.law import Law
from ..._rows.sample import Request
from .family import Cox
from .results import PHRegResults


class PHReg(PowerModel):
    """Cox regression with estimated powers. The response is the time, and coefficients are log hazard ratios.

    Parameters
    ----------
    {first}
    status : str, Series or array_like, optional
        1 or True for an event, 0 or False for a censored time. By default every time is an event.
    entry : str, Series or array_like, optional
        A row is at risk on (entry, time], so start-stop rows work.
    strata : str, list of str, Series, DataFrame or array_like, optional
        Each stratum has its own baseline hazard. Several columns give a stratum for each combination.
    offset : str, Series or array_like, optional
        Added to the log hazard.
    ties : {"breslow", "efron"}
        The approximation for tied event times.
    {common}
    """

    _title = "Cox"
    _results_class = PHRegResults
    _family_class = Cox
    _statsmodels = hazard_regression.PHReg

    def __init__(
        self,
        formula: str,
        data: Any = None,
        status: Any = None,
        entry: Any = None,
        strata: Any = None,
        offset: Any = None,
        subset: Any = None,
        ties: str = "breslow",
        **common: Any,
    ) -> None:
        if str(ties).lower() not in ("breslow", "efron"):
            raise ValueError(f"ties must be 'breslow' or 'efron', not {ties!r}.")
        request = Request(
            formula, numbers={"status": status, "entry": entry, "offset": offset}, labels={"strata": strata}
        )
        self._read(Cox(self._title, ties.lower()), request, data, subset=subset, **common)

    status = per_row("status", "1 for each fitted row with an event, and otherwise 0.")
    entry = per_row("entry", "Each fitted row's time of entry, or None.")
    strata = per_row("strata", "Each fitted row's stratum, or None.")
    offset = per_row("offset", "The offset in the fitted rows, or None.")

    def fit(
        self,
        start_params: Any = None,
        maxiter: int = 100,
        tol: float = TOLERANCE,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        disp: bool = False,
        *,
        groups: Any = None,
        **options: Any,
    ) -> PowerResultsWrapper:
        """Search for the best peak of the partial likelihood.

        Parameters
        ----------
        start_params, maxiter, tol, cov_type, cov_kwds, use_t, disp
            As in `PowerModel.fit`.
        groups : str, Series or array_like, optional
            Clusters of dependent rows. It is short for ``cov_type="cluster", cov_kwds={"groups": groups}``.
        **options
            `method`, as in `PowerModel.fit`.

        Returns
        -------
        PHRegResults
        """
        if groups is not None:
            if cov_type != "nonrobust" or cov_kwds:
                raise TypeError("groups= is short for cov_type='cluster' with its cov_kwds. Pass one or the other.")
            cov_type, cov_kwds = "cluster", {"groups": groups}
        return super().fit(start_params, maxiter, tol, cov_type, cov_kwds, use_t, disp, **options)

    @property
    def ties(self) -> str:
        """``"breslow"`` or ``"efron"``."""
        assert isinstance(self._problem.family, Cox)
        return self._problem.family.ties

    @classmethod
    def _law_of(cls, model: Any) -> Law:
        return Cox(cls._title, model.ties.lower()).law(None)

    @classmethod
    def _twin_of(cls, results: Any, plain: Twin) -> Twin:
        model = results.model
        given = {"status": model.status, "entry": model.entry, "strata": model.strata}
        rows = {name: np.asarray(values) for name, values in given.items() if values is not None}
        twin = plain._replace(arguments={**plain.arguments, **rows, "ties": model.ties})
        if model.groups is None:
            return twin
        return twin._replace(fit_options={"cov_type": "cluster", "cov_kwds": {"groups": np.asarray(model.groups)}})


phreg = entry_point(PHReg, "phreg")

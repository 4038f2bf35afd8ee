"""`mixedlm` and `mixedglm`, and their classes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from statsmodels.genmod import families

from ..._data.options import flag_option
from ..._engine.covariance import CovarianceType
from ..._face.entry import entry_point
from ..._face.habits import per_row
from ..._face.model import PowerModel
from ..._face.results import PowerResultsWrapper
from ..._fit.fit import Family
from ..._formula.grouping import as_random
from ..._rows.sample import SLOPES, Request
from ..._warnings import InferenceWarning, warn
from ..glm.family import GeneralisedLinear
from ..glm.means import LinkedMean
from ..glm.model import own_copy
from ..negative_binomial.family import Overdispersed
from ..normal.family import Censored
from .counts import LATENT_VARIANCES, MixedCounts
from .normal import MixedNormal
from .results import MixedGLMResults, MixedLMResults

_REFUSALS = {
    "weights": "A mixed model takes no weights of any kind. Leave them out, or fit wls or glm with clustered errors.",
    "vc_formula": "It has one level of groups. Make the inner factor the groups, and the outer one a fixed effect.",
}


class _MixedModel(PowerModel):
    groups = per_row("groups", "Each fitted row's group.")

    @property
    def n_groups(self) -> int:
        """The number of groups."""
        return int(self._problem.sample_for("n_groups").arguments["sets"].max()) + 1

    def _read(self, family: Family, request: Request, data: Any, **common: Any) -> None:
        if name := next((name for name in common if name in _REFUSALS), None):
            raise TypeError(f"{self._title} has no argument {name!r}. {_REFUSALS[name]}")
        super()._read(family, request, data, **common)

    def _covariance(self, cov_type: str, cov_kwds: Mapping[str, Any] | None) -> CovarianceType:
        """The groups are the independent units, so any sandwich is one of clusters: by default, of the groups."""
        name, groups = str(cov_type).lower(), self._problem.sample.arguments["groups"]
        if name == "cluster" or (name in ("hc0", "hc1") and not cov_kwds):
            cov_type, cov_kwds = "cluster", {"groups": groups, "use_correction": name != "hc0", **(cov_kwds or {})}
        return super()._covariance(cov_type, cov_kwds)


class MixedLM(_MixedModel):
    """A linear mixed model with estimated powers. The response takes the same forms as in `ols`.

    Parameters
    ----------
    {first}
    groups : str, Series or array_like
        Each row's group. Different groups are independent.
    re_formula : str, optional
        Each group's own, correlated effects, such as ``"~ time"`` for an intercept and a slope. The default is an
        intercept, or with `vc_formula` none, as in statsmodels.
    vc_formula : dict, optional
        Variance components within the groups, by name, such as ``{"room": "0 + C(room)"}``. Each one's columns have
        independent effects with one variance. A censored response can have three random effects in a group, in all.
    {common}

    Examples
    --------
    >>> poisons = bctid.datasets.load("poisons")
    >>> round(bctid.mixedlm("bc(time) ~ C(poison)", poisons, groups="treat").fit().lmbda, 2)
    -0.74
    """

    _title = "MixedLM"
    _results_class = MixedLMResults
    _family_class = MixedNormal

    def __init__(
        self,
        formula: str,
        data: Any = None,
        groups: Any = None,
        re_formula: str | None = None,
        vc_formula: Mapping[str, str] | None = None,
        **common: Any,
    ) -> None:
        request = _request(formula, groups, re_formula, vc_formula, {})
        self._read(MixedNormal(self._title, Censored(self._title)), request, data, **common)

    def fit(self, start_params: Any = None, reml: bool | None = None, **options: Any) -> PowerResultsWrapper:
        """Search for the best peak of the likelihood, and then estimate the variances.

        Parameters
        ----------
        start_params : array_like, optional
            A further point to climb from, in the order of `exog_names`.
        reml : bool, optional
            Whether the variances are by REML, with the auxiliary columns among the fixed effects. That is the default,
            unless the response is censored. Powers and lambda always maximise the full likelihood.
        **options
            Those of `PowerModel.fit`. A robust covariance takes the groups as its independent units.

        Returns
        -------
        MixedLMResults
        """
        if str(options.get("method")).lower() in ("ml", "reml"):
            raise TypeError("In fit(), method= names an optimiser. For ML or REML, pass reml=.")
        family, censored = self._problem.family, self._problem.structure.specification.response.censored
        assert isinstance(family, MixedNormal)
        if reml is not None and flag_option(reml, "fit", "reml") and censored:
            warn("REML has no form for a censored response, so the fit is by maximum likelihood.", InferenceWarning)
        reml = not censored and (reml is None or bool(reml))
        if reml and str(options.get("cov_type")).lower() == "oim":
            raise ValueError("cov_type='oim' is the curvature of the full likelihood at its peak. Pass reml=False too.")
        self._problem = replace(self._problem, family=replace(family, reml=reml))
        return super().fit(start_params, **options)


class MixedGLM(_MixedModel):
    """A generalised linear mixed model with estimated powers, fitted by adaptive quadrature.

    Parameters
    ----------
    {first}
    groups : str, Series or array_like
        Each row's group. Different groups are independent.
    family : statsmodels family or "negativebinomial"
        `Binomial`, with the logit, probit or a log-log link; or `Poisson` or `NegativeBinomial`, with the log link. The
        last has a fixed alpha, as in `glm`, and ``"negativebinomial"`` estimates it. A binomial response is 0/1, or two
        columns written ``successes + failures``.
    re_formula : str, optional
        Each group's own, correlated effects, such as ``"~ time"``: three at most. The default is an intercept.
    offset : str, Series or array_like, optional
        Added to the linear predictor.
    exposure : str, Series or array_like, optional
        Its logarithm is added to the linear predictor. It needs the log link.
    {common}
    """

    _title = "MixedGLM"
    _results_class = MixedGLMResults
    _family_class = MixedCounts

    def __init__(
        self,
        formula: str,
        data: Any = None,
        groups: Any = None,
        family: Any = None,
        re_formula: str | None = None,
        *,
        offset: Any = None,
        exposure: Any = None,
        **common: Any,
    ) -> None:
        request = _request(formula, groups, re_formula, None, {"offset": offset, "exposure": exposure})
        self._read(MixedCounts(self._title, _given_family(self._title, family)), request, data, **common)


def _request(formula: str, groups: Any, slopes: Any, components: Any, numbers: dict[str, Any]) -> Request:
    if groups is None:
        remedy = isinstance(formula, str) and as_random(formula)
        raise TypeError(f"A mixed model needs each row's group. {remedy or 'Pass groups= with the name of a column.'}")
    if not isinstance(slopes, str | None):
        raise TypeError(f"re_formula must be a formula such as '~ time', not {slopes!r}.")
    components = {} if components is None else components
    if not (
        isinstance(components, Mapping)
        and all(k and isinstance(k, str) and isinstance(v, str) for k, v in components.items())
    ):
        raise TypeError(f"vc_formula must map names to formulas, as in {{'room': '0 + C(room)'}}, not {components!r}.")
    random = {SLOPES: slopes or "1"} if slopes or not components else {}
    random.update(sorted(components.items()))
    return Request(formula, numbers=numbers, labels={"groups": groups}, random_formulas=random, required=("groups",))


def _given_family(title: str, family: Any) -> LinkedMean:
    if isinstance(family, str) and family.lower() == "negativebinomial":
        return Overdispersed(title)
    if type(family) not in (families.Binomial, families.Poisson, families.NegativeBinomial):
        shown = type(family).__name__ if isinstance(family, families.Family) else repr(family)
        raise TypeError(
            f"family must be sm.families.Binomial(), sm.families.Poisson() or 'negativebinomial', not {shown}. For a "
            "continuous response, use mixedlm, with bc() if it is skewed."
        )
    given = GeneralisedLinear(title, own_copy(family))
    links = list(LATENT_VARIANCES) if isinstance(family, families.Binomial) else ["log"]
    if given.link_name not in links:
        raise ValueError(
            f"With the {type(family.link).__name__} link, a random effect could take the mean out of its range. "
            f"Use one of these links: {', '.join(links)}."
        )
    return given


mixedlm = entry_point(MixedLM, "mixedlm")
mixedglm = entry_point(MixedGLM, "mixedglm")

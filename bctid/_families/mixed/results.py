"""Results of `mixedlm` and `mixedglm`."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams

from ..._face.binding import method
from ..._face.results import PowerResults
from ..._fit.fit import Fit
from ..._inference.profiles import lambda_tests
from ..._prediction.predictions import predict_quantile
from ..._prediction.upper_limits import upper_limit
from ..._types import Array
from ..glm.means import response_residuals
from ..normal.response import is_transformed, lmbda, reported_unit, residuals
from . import predicted
from .columns import component_names, slope_names
from .effects import effect_names
from .family import Mixed
from .report import group_name


class MixedResults(PowerResults):
    """What the results of `mixedlm` and `mixedglm` share.

    `params` ends with the variances and covariances themselves, under names such as ``var(Intercept)``. They have no
    Wald test, and the summary tests each by the likelihood ratio.

    `predict`, `get_prediction` and `effect` take `level`. ``"population"``, the default, is a typical group, whose
    random effects are 0. ``"group"`` adds each row's own predicted effects, and ``"marginal"`` averages over groups.
    """

    @property
    def fe_params(self) -> pd.Series:
        """The fixed effects and their powers."""
        return self._fit.params.iloc[: self._fit.structure.n_in_predictors]

    @property
    def bse_fe(self) -> pd.Series:
        """Their standard errors."""
        return self.bse.iloc[: self._fit.structure.n_in_predictors]

    @property
    def k_fe(self) -> int:
        """The number of fixed effects and their powers."""
        return len(self.fe_params)

    @property
    def k_re(self) -> int:
        """The number of a group's random intercept and slopes."""
        return len(self.cov_re)

    @property
    def k_re2(self) -> int:
        """The number of their variances and covariances."""
        return self.k_re * (self.k_re + 1) // 2

    @property
    def k_vc(self) -> int:
        """The number of variance components."""
        return len(self.vcomp)

    @property
    def cov_re_unscaled(self) -> pd.DataFrame:
        """`cov_re` over `scale`."""
        return self.cov_re / self.scale

    @property
    def cov_re(self) -> pd.DataFrame:
        """The covariance of a group's random intercept and slopes. The intercept has the groups' name."""
        names = self._named(slope_names(self._fit.structure.specification))
        return pd.DataFrame(predicted.variance_map(self._fit).matrix(self._variances), names, names)

    @property
    def vcomp(self) -> Array:
        """The variance components, in the alphabetical order of their names."""
        return self._variances[len(self._variances) - len(component_names(self._fit.structure.specification)) :]

    @property
    def random_effects(self) -> dict[Any, pd.Series]:
        """Each group's predicted effects: their modes given its rows, on the scale of the coefficients."""
        values = self._to_reported() @ predicted.modes(self._fit)["values"]
        return {label: pd.Series(values[own], names) for label, own, names in self._groups()}

    @property
    def random_effects_cov(self) -> dict[Any, pd.DataFrame]:
        """The covariance of each group's effects given its rows, with the estimates taken as known."""
        root = sparse.csr_array(self._to_reported() @ predicted.root_matrix(self._fit))
        blocks = ((label, root[own, own].toarray(), names) for label, own, names in self._groups())
        return {label: pd.DataFrame(block @ block.T, names, names) for label, block, names in blocks}

    @property
    def fittedvalues(self) -> pd.Series:
        """The default prediction for the fitted rows, with their groups' predicted effects, as in statsmodels."""
        return self.predict(level="group")

    def upper_limit(self, new: Any = None, kind: str = "mean", confidence: float = 0.95, **options: Any) -> pd.Series:
        """A one-sided confidence limit for the mean: over all groups, unless `level` says otherwise.

        Parameters
        ----------
        new : DataFrame, dict or anything with ``to_pandas()``, optional
            The rows; the default is the fitted ones.
        kind : {"mean"}
            A mixed model has no tolerance or prediction limits of the exact kinds that `ols` has.
        confidence : float
            The one-sided level, between 0.5 and 1.
        **options
            As in `predict`.

        Returns
        -------
        pandas.Series
        """
        if kind in ("tolerance", "prediction"):
            raise ValueError(
                f"A mixed model has no exact {kind} limit. With mixedlm, the upper limits of get_prediction(new, "
                "q=0.95).conf_int(alpha=0.1) and of get_prediction(new).conf_int(obs=True, alpha=0.1) are approximate "
                "95% ones, for a quantile and for one new value."
            )
        return upper_limit(self._fit, new, kind, confidence, **{"level": "marginal", **options})

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, float]:
        """Test this model against a nested one, with or without random effects, by the likelihood ratio.

        Both likelihoods are the full ones, even after REML. Where the restricted model lacks a variance, the p-value
        allows for the boundary at 0. For a fixed effect in few groups, `anova` is more accurate.

        Returns
        -------
        lr_stat, p_value, df_diff : float
        """
        if isinstance(getattr(restricted, "model", None), MixedLM):
            raise TypeError(
                "statsmodels' mixed fits may hold a REML likelihood. Fit that model with bctid.mixedlm too."
            )
        return super().compare_lr_test(restricted)

    @property
    def _variances(self) -> Array:
        fit = self._fit
        return fit.estimate.params[fit.structure.n_in_predictors :][predicted.variance_map(fit).own].copy()

    @property
    def _within_groups(self) -> Fit:
        assert isinstance(self._fit.family, Mixed)
        return self._fit.family.within_groups(self._fit)

    def _named(self, names: list[str]) -> list[str]:
        return [group_name(self._fit.structure.specification) if name == "Intercept" else name for name in names]

    def _groups(self) -> list[tuple[Any, slice, list[str]]]:
        """Each group's label, where its effects lie, and their names."""
        known = predicted.modes(self._fit)
        owners, names = effect_names(self._fit.structure.specification, known["keys"])
        edges, names = np.searchsorted(owners, np.arange(len(known["labels"]) + 1)), self._named(names)
        spans = (slice(start, stop) for start, stop in pairwise(edges))
        return [(label, own, names[own]) for label, own in zip(known["labels"], spans, strict=True)]

    def _to_reported(self) -> sparse.csr_array:
        """The matrix that takes all the standardised effects to the user's columns and units."""
        variances, kinds = predicted.variance_map(self._fit), predicted.modes(self._fit)["kinds"]
        by_kind = linalg.block_diag(variances.whitening.T, np.diag(variances.units)) * reported_unit(self._fit)
        rows, others = np.nonzero(by_kind[kinds])
        return sparse.csr_array((by_kind[kinds[rows], others], (rows, rows + others - kinds[rows])), (len(kinds),) * 2)


class MixedLMResults(MixedResults):
    """A fitted `mixedlm` model.

    `predict` takes ``which="median"`` (the default), ``"mean"``, ``"linear"``, ``"quantile"`` and ``"exceedance"``, as
    for `ols`. The last two are over all groups unless `level` says otherwise. Limits for a new observation are for one
    in a new group, or with ``level="group"`` in its own. After REML, `llf` is the restricted log-likelihood, while
    `aic`, `bic`, profiles and tests are by maximum likelihood. `sigma`, the last parameter, is the root of `scale`.
    """

    cov_pen = freepat = hist = None  # no variance is penalised or held, and no steps are kept
    use_sqrt = True  # the solver moves the root of the covariance

    predict_quantile = method(predict_quantile)
    lambda_tests = method(lambda_tests)

    @property
    def lmbda(self) -> float | None:
        """The power of a `bc()` or `yj()` response, estimated or fixed. None without a transformation."""
        return lmbda(self._fit) if is_transformed(self._fit) else None

    @property
    def resid(self) -> pd.Series:
        """The residuals from each group's own curve, on the transformed scale. A censored row counts at its limit."""
        return self._by_row(residuals(self._within_groups))

    @property
    def params_object(self) -> MixedLMParams:
        """The estimates in statsmodels' container, whose variances are over `scale`. It can start a fit there."""
        scaled = {"cov_re": self.cov_re_unscaled.to_numpy(), "vcomp": self.vcomp / self.scale}
        return MixedLMParams.from_components(self.fe_params.to_numpy(), **scaled)

    @property
    def reml(self) -> bool:
        """Whether the variances are by REML."""
        return self._fit.estimate.restricted_llf is not None

    @property
    def method(self) -> str:
        """Either "REML" or "ML"."""
        return "REML" if self.reml else "ML"


class MixedGLMResults(MixedResults):
    """A fitted `mixedglm` model.

    `predict` takes ``which="mean"`` (the default) or ``"linear"``. With ``level="marginal"``, the latter is the link of
    the average mean, so that `effect` gives the marginal odds ratio or rate ratio.
    """

    @property
    def resid_response(self) -> pd.Series:
        """The response less its group's own predicted mean."""
        return self._by_row(response_residuals(self._within_groups))

    resid = resid_response

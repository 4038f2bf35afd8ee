"""The public results' measures of influence, and the statsmodels fit behind them."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from statsmodels.genmod.generalized_linear_model import GLMResults

from .._inference.auxiliary import auxiliary_fit
from .._inference.deletion import require_peak
from .._inference.influence import LikelihoodInfluence, power_influence
from .._progress import pulse, watched
from .._report.influence_plot import plot_power_influence
from .._warnings import InferenceWarning, warn
from .binding import FitFace, method
from .tools import ill_conditioning, twin, with_repeated_labels


class DiagnosticsFace(FitFace):
    """How far the fit rests on single rows."""

    power_influence = method(power_influence)
    plot_power_influence = method(plot_power_influence)

    @cached_property
    def aux_results(self) -> Any:
        """The statsmodels fit of the linear model in the fitted power columns and the auxiliary columns.

        An auxiliary column's coefficient is 0 at convergence, and its standard error is that of the power.
        """
        return auxiliary_fit(self._fit)

    @watched
    def get_influence(self, observed: bool = True) -> Any:
        """Each row's leverage, studentised residual, Cook's distance and effect on each estimate.

        They come from the auxiliary design, in the order of `params`. So they count each power as a parameter, whose
        column is named as in ``bt(x).aux``, but take lambda as known: `power_influence` has the effect on that. A row
        with `freq_weights` appears once for each of its copies.

        Parameters
        ----------
        observed : bool
            For `glm`, whether the leverages use the observed information, or else the expected.

        Returns
        -------
        OLSInfluence, GLMInfluence or MLEInfluence
            statsmodels' own, with `summary_frame()`. Where statsmodels has none for the model, the result has only
            `d_params`, `dfbetas`, `params_one`, `cooks_distance` and `summary_frame()`, from the rows' scores.
        """
        results = self._influence_twin("get_influence")
        own = getattr(results, "_results", results)
        # Some of statsmodels' results have the method although their model lacks what it needs.
        if not (hasattr(own, "get_influence") and hasattr(own.model, "_deriv_score_obs_dendog")):
            return LikelihoodInfluence(self._fit)
        for text in ill_conditioning(self._fit, "get_influence"):
            warn(text, InferenceWarning)
        return with_repeated_labels(own.get_influence(observed) if isinstance(own, GLMResults) else own.get_influence())

    def outlier_test(self, *args: Any, **kwargs: Any) -> Any:
        """Not available for this model: the test is for least squares."""
        raise ValueError(
            "outlier_test needs studentised residuals with a t distribution, which only ols and wls have, without "
            "censoring or sigma=. Use plot_diagnostics() to see the residuals, and get_influence() for their effect."
        )

    def _influence_twin(self, purpose: str) -> Any:
        """None if statsmodels has no such fit, or would take probability weights for precisions."""
        require_peak(self._fit, purpose)
        try:
            return twin(self._fit) if self._fit.sample.probability is None else None
        except (AttributeError, ValueError):
            return None
        finally:
            pulse()

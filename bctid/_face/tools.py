"""What statsmodels' diagnostic functions see when they are given one of our fits.

They take a fit for a linear one. They refit `model.endog` on `model.exog` with the model's class, add `fittedvalues` to
multiples of `resid`, and check types. No one set of attributes can serve both them and the user, for whom a `bc()`
response and its fitted values are in y's units. So the results wrapper asks who is reading it, and gives these
functions the attributes of statsmodels' own fit with the auxiliary columns.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import partial
from types import FrameType, SimpleNamespace
from typing import Any, NamedTuple, SupportsIndex

import numpy as np
from statsmodels.regression.linear_model import OLS, WLS

from .._fit.fit import Fit
from .._formula.term_columns import design_info
from .._inference.auxiliary import auxiliary_fit, column_name
from .._inference.profiles import profiled_names
from .._inference.submodels import formula_terms
from .._warnings import InferenceWarning, collecting
from .binding import FitFace

_MODULES = frozenset(
    f"statsmodels.{name}"
    for name in (
        "discrete._diagnostics_count",
        "discrete.diagnostic",
        "graphics.regressionplots",
        "imputation.bayes_mi",
        "imputation.mice",
        "regression.linear_model",
        "sandbox.regression.predstd",
        "stats._diagnostic_other",
        "stats.anova",
        "stats.diagnostic",
        "stats.diagnostic_gen",
        "stats.outliers_influence",
        "stats.sandwich_covariance",
        "tools.tools",
    )
)
_COMPARISONS = {"compare_f_test", "compare_lm_test", "compare_lr_test"}  # methods of statsmodels' own results
_ON_GROUPS = {"cov_cluster", "cov_cluster_2groups", "cov_nw_groupsum", "cov_nw_panel"}
_ON_SCORES = _ON_GROUPS | {"cov_hac_simple", "cov_white_simple"}
# These index their arguments in ways that pandas refuses.
_ON_ARRAYS = {"compare_lm_test", "cov_crosssection_0", "cov_hc0", "cov_hc1", "cov_hc2", "cov_hc3"}
# These are made for least squares, as is all of stats.diagnostic, yet take any fit.
_ON_SQUARES = {"OLSInfluence", "reset_ramsey", "summary_table", "wls_prediction_std"}
_ON_SQUARES |= {"plot_ccpr", "plot_ccpr_grid", "plot_partregress_grid", "plot_regress_exog"}
_ON_INFLUENCE = {"influence_plot", "outlier_test", "plot_leverage_resid2"}
_HEED_WEIGHTS = _ON_INFLUENCE | {"abline_plot", "plot_ccpr", "plot_ccpr_grid", "plot_fit", "wls_prediction_std"}
_WITH_WEIGHTS = "get_influence(), anova(), plot_diagnostics() and fit(cov_type=) allow for them."
_NO_AVERAGE = (
    "statsmodels' imputation averages the fits' coefficients, but each fit has its own powers, lambda or smooths, so "
    "those averages are not valid. Pass the fits, such as MICE's results_list, to bctid.pool."
)
_WORST_CONDITION = 1e13  # statsmodels' pseudo-inverse drops a direction at 1e15


class Call(NamedTuple):
    """The user's call of one of those functions or classes."""

    name: str
    module: str
    variables: dict[str, Any]
    depth: int  # the frames from the one that reads the results up to the user's

    @property
    def compared(self) -> tuple[Any, ...]:
        """The fits whose sums of squares it subtracts."""
        if self.name in _COMPARISONS:
            return self.variables["restricted"], self.variables["self"]
        fits = self.variables.get("args", ()) if self.name == "anova_lm" else ()
        return tuple(fits) if len(fits) > 1 else ()


def tool_call(reader: FrameType) -> Call | None:
    """The call that led to this frame, if it belongs to one of the tools."""
    if reader.f_globals.get("__name__") not in _MODULES:
        return None
    depth = 1
    while reader.f_back is not None and reader.f_back.f_globals.get("__name__") in _MODULES:
        reader, depth = reader.f_back, depth + 1
    name, variables = reader.f_code.co_name, reader.f_locals
    name = type(variables["self"]).__name__ if name == "__init__" else name
    module = reader.f_globals["__name__"]
    return None if module == OLS.__module__ and name not in _COMPARISONS else Call(name, module, variables, depth)


def attribute(own: FitFace, name: str, call: Call) -> Any:
    """What the call gets when it reads this attribute of our results."""
    fit = own._fit
    if call.module.startswith("statsmodels.imputation"):  # it predicts and averages, and needs no stand-in
        if call.name in ("fit", "combine") and name in ("_results", "cov_params") and _has_own_scale(fit):
            warnings.warn(_NO_AVERAGE, InferenceWarning, stacklevel=call.depth + 3)
        return own if name == "_results" else getattr(own, name)
    if call.compared:
        if mismatch := _mismatch(call):
            warnings.warn(f"{mismatch[0]} This test means nothing. {mismatch[1]}", InferenceWarning, call.depth + 3)
            if name == "ssr":
                with collecting():  # it would say the same
                    return getattr(own, name)
        is_linear = call.name == "compare_lm_test" or (name == "llf" and _is_transformed(fit))  # our llf is y's own
        results = twin(fit) if is_linear else None
    else:
        results = _stand_in(fit, call)
    for text in _cautions(fit, results, call):
        warnings.warn(text, InferenceWarning, stacklevel=call.depth + 3)
    if results is None or name == "get_influence":
        return own if name == "_results" else getattr(own, name)
    is_array = name == "params" or call.name in _ON_ARRAYS
    return getattr(getattr(results, "_results", results) if is_array else results, name)


def twin(fit: Fit) -> Any:
    """`aux_results`, with its columns in the order of `params`, so that a tool's arrays line up with them."""

    def build() -> Any:
        results = auxiliary_fit(fit, as_params=True)
        results.model.data.xnames = _Names(results.model.data.xnames)
        return results

    return fit.remembered("twin", build)


class _Names(list[str]):
    """An auxiliary column is found by its power's name too, which is the one in our `exog_names`."""

    def index(self, name: str, *span: SupportsIndex) -> int:
        return super().index(name if name in self or column_name(name) not in self else column_name(name), *span)


def with_repeated_labels(influence: Any) -> Any:
    """statsmodels' `summary_frame` joins on the labels, which would pair each row with all others of its label."""
    if not influence.results.model.data.row_labels.is_unique:
        influence.summary_frame = partial(_frame_by_position, influence)
    return influence


def _frame_by_position(influence: Any) -> Any:
    data = influence.results.model.data

    class Unlabelled:
        results = SimpleNamespace(model=SimpleNamespace(data=SimpleNamespace(row_labels=None, xnames=data.xnames)))

        def __getattr__(self, name: str) -> Any:
            return getattr(influence, name)

    return type(influence).summary_frame(Unlabelled()).set_axis(data.row_labels)


def _stand_in(fit: Fit, call: Call) -> Any:
    """The statsmodels results to show to the call, or None if our own serve it."""
    if fit.sample_for(f"statsmodels' {call.name}").frequency is not None and call.name in _ON_GROUPS:
        raise ValueError(
            f"statsmodels' {call.name} takes no freq_weights: its groups would not line up with the repeated rows. "
            "Use get_robustcov_results('cluster', groups=...)."
        )
    try:
        results = twin(fit)
    except (AttributeError, ValueError) as error:  # the tools would take an AttributeError for a missing option
        reason = str(error).removeprefix("aux_results: ")
    else:
        if call.name.startswith("anova"):
            _describe_terms(fit, results)
        model = results.model
        # Its GLM would take probability weights for precisions.
        has_scores = isinstance(model, WLS) or (hasattr(model, "score_obs") and fit.sample.probability is None)
        if has_scores or call.name not in _ON_SCORES:
            return results
        reason = "its fit has no scores that serve."
    if call.name in _ON_SCORES and _has_plain_scores(fit):
        return None
    raise ValueError(
        f"statsmodels' {call.name} needs a fit of its own, but {reason} For checks of this model, use "
        "plot_diagnostics(), get_influence() and anova(); for robust errors, fit(cov_type=)."
    )


def _is_transformed(fit: Fit) -> bool:
    return not fit.structure.specification.response.transform.is_identity


def _has_own_scale(fit: Fit) -> bool:
    """Whether the data decide what some coefficients mean."""
    return bool(profiled_names(fit) or fit.structure.smooths)


def _mismatch(call: Call) -> tuple[str, str] | None:
    """Why the sums of squares are not of one response, on one scale and in the same rows; and the remedy."""
    results = [getattr(each, "_results", each) for each in call.compared]
    fits = [each._fit for each in results if isinstance(each, FitFace)]
    tool, remedy = f"statsmodels' {call.name}", "Use large.compare_lr_test(small), or test each term with anova()."
    if not all(hasattr(type(each), "ssr") for each in results) or any(fit.structure.smooths for fit in fits):
        raise ValueError(f"{tool} is for least squares, without censoring, sigma= or smooths. {remedy}")
    if any(fit.structure.lambda_position is not None for fit in fits):
        return f"{tool} subtracts sums of squares, but each estimated lambda has its own scale.", remedy
    if len({each.nobs for each in results}) > 1:
        counts = " and ".join(f"{each.nobs:g}" for each in results)
        return f"The models have {counts} observations.", "Fit them to the same rows, with subset=."
    if all(fit.has_data for fit in fits) or len({bool(each.k_constant) for each in results}) > 1:
        totals = [each.centered_tss for each in results]
    else:
        totals = [each.scale * each.df_resid / (1 - each.rsquared) for each in results]
    if not np.allclose(totals, totals[0], 1e-7, 0):
        return (
            f"{tool} subtracts sums of squares, but these are on different scales: the models differ in their "
            "response, its transformation, their rows or their weights.",
            "Make those the same. To choose between two values of lambda, compare the fits' aic, or estimate it and "
            "see lambda_tests().",
        )
    return None


def _has_plain_scores(fit: Fit) -> bool:
    """Whether the model's `score_obs` and `hessian` make its own sandwich, with an observation in each row."""
    structure = fit.structure
    is_whole = not (structure.smooths or structure.n_absorbed) and structure.lambda_position is None
    return is_whole and fit.objective.likelihood.units is None and fit.sample.frequency is None


def _describe_terms(fit: Fit, results: Any) -> None:
    structure = fit.structure
    if structure.terms or structure.lambda_position is not None or not isinstance(results.model, WLS):
        raise ValueError(
            "statsmodels' anova_lm of one model is for least squares, and would take any estimated power or lambda as "
            "known. Use the method anova(), which tests each term of any model."
        )
    factors = {name: term.factors for name, term in formula_terms(fit).items()}
    info = design_info(structure.names, [parameter.term for parameter in structure.parameters], factors)
    vars(results.model.data).update(model_spec=info, design_info=info)  # its names in statsmodels 0.15 and 0.14


def _cautions(fit: Fit, results: Any, call: Call) -> Iterator[str]:
    tool = f"statsmodels' {call.name}"
    if not fit.converged:
        yield f"The fit did not converge, so the result of {tool} is not valid. The summary says why."
    if "prob_weights" in fit.structure.specification.argument_columns and call.name not in _ON_SCORES:
        yield f"{tool} takes prob_weights for precisions, so its result is not valid here. {_WITH_WEIGHTS}"
    elif results is not None and _ignores_weights(results.model, call):
        yield f"{tool} ignores a fit's weights, wholly or in part, so its result is not valid here. {_WITH_WEIGHTS}"
    is_for_squares = call.name in _ON_SQUARES or call.module == "statsmodels.stats.diagnostic"
    if is_for_squares and results is not None and not isinstance(results.model, WLS):
        yield (
            f"{tool} is made for least squares, so its result is not valid for this {fit.family.title} model. Use "
            "lack_of_fit(), get_influence(), plot_partial() or plot_diagnostics()."
        )
    if call.name.startswith("cov_") and fit.structure.terms and fit.structure.lambda_position is not None:
        yield (
            f"{tool} takes lambda as known, so a power's error may be far too small. get_robustcov_results() and "
            "HC0_se to HC3_se allow for lambda."
        )
    if call.name == "wls_prediction_std" and _is_transformed(fit):
        yield (
            f"{tool} gives limits for the transformed response, and takes lambda as known. For limits in the "
            "response's own units, use get_prediction().summary_frame()."
        )
    if call.name == "abline_plot" and (_is_transformed(fit) or list(fit.structure.all_terms())):
        yield f"{tool} draws a line in the transformed variables. For the curve in their own units, use plot_partial()."
    if results is not None:
        yield from ill_conditioning(fit, call.name)


def _ignores_weights(model: Any, call: Call) -> bool:
    if not isinstance(model, WLS) or isinstance(model, OLS) or call.compared:
        return False
    if call.name.startswith("anova"):
        return call.variables.get("typ", 1) in (1, "I")
    return call.name not in _HEED_WEIGHTS | _ON_SCORES


def ill_conditioning(fit: Fit, tool: str) -> list[str]:
    """A caution, if statsmodels' own algebra cannot be trusted with the auxiliary design."""
    if fit.remembered("twin_condition", lambda: np.linalg.cond(twin(fit).model.exog)) < _WORST_CONDITION:
        return []
    return [
        f"The model's columns differ so much in size, or are so alike, that statsmodels' {tool} may lose some of them "
        "to rounding and give wrong numbers. Put the variables in units that make them near 1, and fit again."
    ]

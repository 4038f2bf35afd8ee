"""The names of statsmodels that have no counterpart here, each with what to use instead."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any


def _by_name(remedies: Mapping[str, str]) -> dict[str, str]:
    return {name: remedy for names, remedy in remedies.items() for name in names.split()}


MEMBERS = _by_name(
    {
        "fit_regularized fe_pen re_pen cov_pen cov_params_func_l1": (
            "A penalty would depend on the powers. Use bctid.select_terms to choose terms, or s() for a smooth."
        ),
        "fit_constrained": "Use offset= to hold a coefficient, power= to hold a power, or wald_test for a test.",
        "fit_history use_sqrt": "There is one solver. Use fit(disp=True) to see its steps, and mle_retvals.",
        "raise_on_perfect_prediction": "Separation always draws a ConvergenceWarning. Read the results' converged.",
        "wendog pinv_wexog rank normalized_cov_params wexog_singular_values iweights wnobs scaletype estimate_scale "
        "estimate_tweedie_power loglike_mu score_factor score_test cdf pdf surv missing robust_covariance": (
            "Use the member of that name on results.aux_results.model, the statsmodels model with the powers' columns."
        ),
        "exposure_name offset_name freq_weights_name var_weights_name": (
            "Only the values are kept. Use the attribute without _name."
        ),
        "breslow_loglike breslow_gradient breslow_hessian efron_loglike efron_gradient efron_hessian loglike_grp "
        "score_grp score_full score_sqrt": "Use loglike, loglikeobs, score and hessian, at the reported parameters.",
        "baseline_cumulative_hazard baseline_cumulative_hazard_function score_residuals weighted_covariate_averages "
        "groups reml k_fe k_re k_re2 k_vc": "Where the model has it, it is on the results: use fit() first.",
        "get_distribution": "Use the results' predict_quantile, simulate or predict_survival, as the model has them.",
        "get_fe_params get_scale k_params K": "Use the results' params and scale.",
        "endog_li exog_li exog_re exog_re_li exog_re2_li exog_vc group_labels group_list row_indices n_totobs": (
            "The rows are not kept group by group. Use the model's groups, endog and exog, and random_effects."
        ),
        "rsquared rsquared_adj ssr ess centered_tss uncentered_tss mse_model mse_resid mse_total fvalue f_pvalue "
        "wresid eigenvals condition_number compare_f_test compare_lm_test el_test conf_int_el": (
            "It is for the results of least squares, without censoring or sigma=. Use llf, anova() or compare_lr_test."
        ),
        "bse_re": "Use bse, which ends with the errors of the variances themselves.",
        "profile_re": "Use profile('var(Intercept)'), or conf_int(method='profile').",
    }
)
FUNCTIONS = _by_name(
    {
        "gls glsar GLS GLSAR": "Use wls or ols with sigma=, mixedlm, or fit(cov_type='HAC').",
        "gee nominal_gee ordinal_gee GEE": "Use glm with fit(cov_type='cluster'), or mixedglm.",
        "rlm RLM": "For heavy tails, use lms with dist='bct'.",
        "quantreg QuantReg": "Use lms, or ols with bc(), and then predict_quantile.",
        "glmgam GLMGam": "Write s(x) in the formula of glm.",
        "mnlogit conditional_mnlogit MNLogit": "Use a logit for each pair of outcomes, or wrap with OrderedModel.",
        "conditional_poisson": "Use poisson with absorb=.",
        "families": "Use statsmodels' own, as in bctid.glm(formula, data, family=sm.families.Poisson()).",
    }
)
_OPTIMISERS = "pinv qr irls newton nm bfgs lbfgs powell cg ncg basinhopping minimize"


class LeftOut:
    """Says what to use for a member that only statsmodels' class has."""

    _elsewhere = ""  # where any other name may be found

    if not TYPE_CHECKING:  # or mypy would accept any attribute

        def __getattr__(self, name: str) -> Any:
            is_absent = not (name.startswith("_") or hasattr(type(self), name))
            if is_absent and (remedy := self._elsewhere or MEMBERS.get(name)):
                raise AttributeError(f"bctid's {type(self).__name__} has no {name}. {remedy}")
            return object.__getattribute__(self, name)  # a property's own error, or the usual one


def missing_function(name: str) -> Any:
    remedy = f". {FUNCTIONS[name]}" if name in FUNCTIONS else ""
    raise AttributeError(f"module 'bctid' has no attribute {name!r}{remedy}")


def check_solver(method: Any, unknown: Mapping[str, Any]) -> None:
    """Every optimiser of statsmodels seeks the same peak, so its name is accepted. Its options are not."""
    for name in method if isinstance(method, list | tuple) else [method]:
        if name is not None and str(name).lower() not in _OPTIMISERS.split():
            raise ValueError(
                f"method={name!r} is none of statsmodels' optimisers of a plain likelihood, such as 'newton' or "
                "'bfgs'. Leave it out: one solver serves every model."
            )
    if unknown:
        name = next(iter(unknown))
        remedy = "One solver serves every model, and takes start_params, maxiter, tol and disp. Leave it out."
        if name in ("groups", "maxlags"):
            remedy = f"Choose a cov_type, and pass cov_kwds={{{name!r}: ...}}."
        raise TypeError(f"fit() has no argument {name!r}. {remedy}")

"""The predictions and plots of the public results."""

from __future__ import annotations

from .._inference import hazards
from .._prediction import effects, margins, predictions
from .._prediction.concordance import concordance
from .._prediction.inverse import inverse_predict
from .._prediction.marginal import marginal_means
from .._prediction.partial import partial
from .._prediction.upper_limits import upper_limit
from .._report import curve_plots, residual_plots
from .._report.effect_curve import plot_effect_by
from .binding import FitFace, method


class PredictionsFace(FitFace):
    """What a fit says in the units of its variables."""

    predict = method(predictions.predict, "self")
    get_prediction = method(predictions.get_prediction)
    effect = method(effects.effect)
    marginal_means = method(marginal_means)
    inverse_predict = method(inverse_predict)
    upper_limit = method(upper_limit)
    partial = method(partial)
    get_margeff = method(margins.get_margeff)
    concordance = method(concordance)
    test_hazards = method(hazards.test_hazards)
    plot_partial = method(curve_plots.plot_partial)
    plot_effect_by = method(plot_effect_by)
    plot_profile = method(curve_plots.plot_profile)
    plot_diagnostics = method(residual_plots.plot_diagnostics)

"""`load`: a saved model, opened."""

from __future__ import annotations

from typing import Any

from .._models import cox, discrete, glm, linear, lms, matched, negative_binomial, parametric_survival
from .._results.archive import container, fit
from .._results.base import PowerResultsWrapper

_MODELS = (
    linear.OLS,
    linear.WLS,
    glm.GLM,
    discrete.Logit,
    discrete.Probit,
    discrete.Poisson,
    negative_binomial.NegativeBinomial,
    cox.PHReg,
    matched.ConditionalLogit,
    parametric_survival.SurvReg,
    lms.LMS,
)


def load(path: Any) -> Any:
    """Open a model that `save` wrote, in this release or an earlier one.

    It needs none of the data or variables from which the model was made, and runs no code from the file.

    Parameters
    ----------
    path : str, path-like or binary file
        The saved model.

    Returns
    -------
    PowerResults
        As `fit` returned them.

    Raises
    ------
    ValueError
        If the file is truncated or damaged, is a pickle or something else, or is from a newer release.

    Examples
    --------
    >>> results.save("model.bctid")  # doctest: +SKIP
    >>> bctid.load("model.bctid").predict(new)  # doctest: +SKIP
    """
    return PowerResultsWrapper(container.read(path, lambda document: fit.read(document, _MODELS)))

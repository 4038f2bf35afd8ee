"""Regression with estimated power transformations.

Swap ``smf.`` for ``bctid.``, and mark in the formula what should have its power estimated::

    bctid.ols("bc(cens(y, left=nd)) ~ bt(x) + C(g)", data).fit()
"""

from . import datasets
from ._models.base import PowerModel
from ._models.cox import PHReg, phreg
from ._models.discrete import Logit, Poisson, Probit, logit, poisson, probit
from ._models.glm import GLM, glm
from ._models.linear import OLS, WLS, ols, wls
from ._models.lms import LMS, lms
from ._models.matched import ConditionalLogit, conditional_logit
from ._models.negative_binomial import NegativeBinomial, negativebinomial
from ._models.parametric_survival import SurvReg, survreg
from ._models.wrapped import WrappedModel, wrap
from ._results.base import PowerResults
from ._results.bootstrap import BootstrapResults
from ._results.cox import PHRegResults
from ._results.glm import DiscreteResults, GLMResults
from ._results.lms import LMSResults
from ._results.margins import MarginalEffects
from ._results.matched import ConditionalLogitResults
from ._results.negative_binomial import NegativeBinomialResults
from ._results.normal import CensoredResults, OLSResults
from ._results.parametric_survival import SurvRegResults
from ._results.prediction import PredictionResults
from ._results.wrapped import WrappedResults
from ._tools.boxcox import boxcox
from ._tools.distributions import bccg, bcpe, bct
from ._tools.expand import expand
from ._tools.groups import GroupResults, fit_groups
from ._tools.linearity import linearity
from ._tools.select_lambda import LambdaSelection, select_lambda
from ._tools.storage import load
from ._tools.transformer import BoxCoxTransformer
from ._version import __version__ as __version__
from ._warnings import BctidWarning, ConvergenceWarning, DataWarning, InferenceWarning

__all__ = [
    "GLM",
    "LMS",
    "OLS",
    "WLS",
    "BctidWarning",
    "BootstrapResults",
    "BoxCoxTransformer",
    "CensoredResults",
    "ConditionalLogit",
    "ConditionalLogitResults",
    "ConvergenceWarning",
    "DataWarning",
    "DiscreteResults",
    "GLMResults",
    "GroupResults",
    "InferenceWarning",
    "LMSResults",
    "LambdaSelection",
    "Logit",
    "MarginalEffects",
    "NegativeBinomial",
    "NegativeBinomialResults",
    "OLSResults",
    "PHReg",
    "PHRegResults",
    "Poisson",
    "PowerModel",
    "PowerResults",
    "PredictionResults",
    "Probit",
    "SurvReg",
    "SurvRegResults",
    "WrappedModel",
    "WrappedResults",
    "bccg",
    "bcpe",
    "bct",
    "boxcox",
    "conditional_logit",
    "datasets",
    "expand",
    "fit_groups",
    "glm",
    "linearity",
    "lms",
    "load",
    "logit",
    "negativebinomial",
    "ols",
    "phreg",
    "poisson",
    "probit",
    "select_lambda",
    "survreg",
    "wls",
    "wrap",
]

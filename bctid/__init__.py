"""Regression with estimated power transformations.

Swap ``smf.`` for ``bctid.``, and mark in the formula what should have its power estimated::

    bctid.ols("bc(cens(y, left=nd)) ~ bt(x) + C(g)", data).fit()
"""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from . import datasets
from ._face.left_out import missing_function as _missing_function
from ._face.model import PowerModel
from ._face.results import PowerResults
from ._face.storage import load
from ._families.cox.model import PHReg, phreg
from ._families.cox.results import PHRegResults
from ._families.glm.discrete import Logit, Poisson, Probit, logit, poisson, probit
from ._families.glm.model import GLM, glm
from ._families.glm.results import DiscreteResults, GLMResults
from ._families.lms.distributions import bccg, bcpe, bct
from ._families.lms.model import LMS, lms
from ._families.lms.results import LMSResults
from ._families.matched.model import ConditionalLogit, ConditionalLogitResults, conditional_logit
from ._families.mixed.model import MixedGLM, MixedLM, mixedglm, mixedlm
from ._families.mixed.results import MixedGLMResults, MixedLMResults
from ._families.negative_binomial.model import NegativeBinomial, NegativeBinomialResults, negativebinomial
from ._families.normal.model import OLS, WLS, ols, wls
from ._families.normal.results import CensoredResults, HeteroscedasticResults, OLSResults
from ._families.survreg.model import SurvReg, SurvRegResults, survreg
from ._families.wrapped.model import WrappedModel, wrap
from ._families.wrapped.results import WrappedResults
from ._inference.bootstrap import BootstrapResults
from ._prediction.marginal import MarginalMeansResults
from ._prediction.margins import MarginalEffects
from ._prediction.predictions import PredictionResults
from ._tools.expand import expand
from ._tools.groups import GroupResults, fit_groups
from ._tools.growth import growth_chart
from ._tools.imputed.pool import PooledResults, pool
from ._tools.imputed.predictions import PooledPredictionResults
from ._tools.linearity import linearity
from ._tools.one_sample.boxcox import boxcox
from ._tools.one_sample.select_lambda import LambdaSelection, select_lambda
from ._tools.one_sample.transformer import BoxCoxTransformer
from ._tools.selection.selecting import SelectionResults, select_terms
from ._tools.selection.stability import StabilityResults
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
    "HeteroscedasticResults",
    "InferenceWarning",
    "LMSResults",
    "LambdaSelection",
    "Logit",
    "MarginalEffects",
    "MarginalMeansResults",
    "MixedGLM",
    "MixedGLMResults",
    "MixedLM",
    "MixedLMResults",
    "NegativeBinomial",
    "NegativeBinomialResults",
    "OLSResults",
    "PHReg",
    "PHRegResults",
    "Poisson",
    "PooledPredictionResults",
    "PooledResults",
    "PowerModel",
    "PowerResults",
    "PredictionResults",
    "Probit",
    "SelectionResults",
    "StabilityResults",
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
    "growth_chart",
    "linearity",
    "lms",
    "load",
    "logit",
    "mixedglm",
    "mixedlm",
    "negativebinomial",
    "ols",
    "phreg",
    "poisson",
    "pool",
    "probit",
    "select_lambda",
    "select_terms",
    "survreg",
    "wls",
    "wrap",
]

if not _TYPE_CHECKING:  # or mypy would accept any name
    __getattr__ = _missing_function

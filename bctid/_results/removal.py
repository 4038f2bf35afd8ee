"""A fit without its rows: what is computed beforehand, and what stands in for the rest."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

# The cached properties that outlive the rows, by their lasting names in a saved file.
STATISTICS = {
    "rsquared": "rsquared",
    "deviance": "deviance",
    "pearson_chi2": "pearson_chi2",
    "null_deviance": "null_deviance",
    "llnull": "llnull",
    "log_sigma_variance": "_log_sigma_variance",
    "smearing": "_smearing",
}
_KEPT = (*STATISTICS.values(), "_summary_facts", "_summary_sections", "_steps", "_implausible_means")


class Removed:
    """Stands for a part of the model that held rows, so that any use of it is a clear error."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        raise ValueError("This needs the data, which were removed. Refit, or save with remove_data=False.")


def forget_rows(model: Any) -> None:
    model._sample, model._objective, model._box = None, Removed(), Removed()
    for name in ("endog", "_exog"):
        vars(model).pop(name, None)


def is_cached(results: Any, name: str) -> bool:
    return isinstance(getattr(type(results), name, None), cached_property)


def without_data(results: Any) -> Any:
    """A copy of the results, on a copy of the model, that holds no rows."""
    bare = copy.copy(results)
    if results.model._sample is None:
        return bare
    bare._nonlinearity_tables = {refit: table for refit, table in results._nonlinearity_tables.items() if refit}
    if bare.converged:
        bare.nonlinearity()
    for name in _KEPT:
        if is_cached(bare, name):
            getattr(bare, name)
    for name in [name for name in vars(bare) if is_cached(bare, name) and name not in _KEPT]:
        del vars(bare)[name]
    bare._cache, bare._profiles, bare._covariance = {}, {}, replace(results._covariance, groups=())
    bare.model = copy.copy(results.model)
    bare.model._fitted = bare._estimate, bare._solution, bare._covariance
    forget_rows(bare.model)
    return bare

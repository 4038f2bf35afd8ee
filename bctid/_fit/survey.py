"""The design behind `cov_type="survey"`: strata, primary sampling units and the population's size."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import as_numbers, missing_rows
from .._engine.covariance import CovarianceType, Stratification
from .._rows.sample import Sample, read_argument
from .._types import Array
from .._warnings import InferenceWarning, listed, warn


def survey_covariance(sample: Sample, keywords: Mapping[str, Any]) -> CovarianceType:
    """The design is read from all of the data's rows, so a PSU with no fitted row still counts."""
    if sample.frequency is not None:
        raise ValueError("cov_type='survey' takes no freq_weights. Give each sampled row, with its prob_weights.")
    if "prob_weights" not in sample.arguments:
        warn("The model has no prob_weights, so cov_type='survey' takes all rows as equally likely.", InferenceWarning)
    table = sample.table.whole()
    fitted = np.arange(table.length) if sample.table.positions is None else sample.table.positions
    design = pd.DataFrame({"strata": 0, "psu": np.arange(table.length), "fpc": np.inf})
    for name, given in keywords.items():
        if given is not None:
            values = read_argument(table, given, name, False)
            if (absent := missing_rows(values)[fitted]).any():
                raise ValueError(
                    f"{name} is missing in row {sample.index[np.argmax(absent)]}. Give every fitted row its {name}."
                )
            design[name] = as_numbers(values, name) if name == "fpc" else values.to_numpy(dtype=object)

    # Strata and PSUs are numbered from those of the fitted rows, and a stratum with none of them adds nothing.
    labels = pd.Index(design.strata.iloc[fitted].unique(), tupleize_cols=False)
    design["strata"] = labels.get_indexer(pd.Index(design.strata, tupleize_cols=False))
    design["psu"] = pd.factorize(design.psu)[0]
    known = design[(design.strata >= 0) & (design.psu >= 0)]
    sizes = known.groupby("strata").psu.nunique().to_numpy()
    names = [
        f"the stratum {label!r}" if keywords.get("strata") is not None else "the sample" for label in labels.tolist()
    ]
    shares = sizes / _populations(known, sizes, names)
    if (lonely := (sizes == 1) & (shares < 1)).any():
        raise ValueError(
            f"There is only one PSU in {listed(np.array(names)[lonely], 5)}, so its variance cannot be estimated. "
            "Merge it with a similar stratum; or if that PSU was certain to be chosen, give it an fpc of 1, or make "
            "its own units the PSUs. If you have left rows out of the data, pass them all and use subset=."
        )
    own = design.iloc[fitted]
    psus = pd.factorize(own.strata * (design.psu.max() + 1) + own.psu)[0]
    factors = (1 - shares) * sizes / np.maximum(sizes - 1, 1)
    if not factors.any():
        raise ValueError("fpc says that the sample is the whole population, so it has no variance. Leave fpc out.")
    strata = own.strata.to_numpy()[np.unique(psus, return_index=True)[1]]
    return CovarianceType("survey", (psus,), design=Stratification(strata, sizes, factors))


def _populations(design: pd.DataFrame, sizes: Array, names: list[str]) -> Array:
    """How many PSUs each stratum's population has."""
    low, high = design.groupby("strata").fpc.agg(["min", "max"]).to_numpy().T
    if (varies := low != high).any():
        k = int(np.argmax(varies))
        raise ValueError(
            f"fpc runs from {low[k]:g} to {high[k]:g} in {names[k]}. It is the number of PSUs in a stratum's "
            "population, so give each stratum one value."
        )
    if (small := low < sizes).any():
        k = int(np.argmax(small))
        raise ValueError(
            f"fpc is {low[k]:g} in {names[k]}, below its {sizes[k]} sampled PSUs. It is the number of PSUs in the "
            "population, and not a sampling fraction. Given a fraction, divide the number sampled by it."
        )
    return np.asarray(low)

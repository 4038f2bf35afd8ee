"""Posing a model with absorbed effects: its likelihood, and the levels that can be fitted."""

from __future__ import annotations

import numpy as np

from .._engine.absorbed import Absorbed
from .._engine.likelihood import Likelihood, RowLikelihood
from .._maths.levels import bounded
from .._rows.absorbed import by_factor, levels_of
from .._rows.sample import Sample


def with_levels(sample: Sample, likelihood: Likelihood) -> Absorbed:
    """A family's likelihood of the sample, with the effects of the sample's absorbed levels maximised out."""
    factors = sample.specification.absorbed
    if len(sample.columns) > 1:
        raise ValueError(
            "absorb= cannot be combined with sigma=: the effects use up more of some rows than of others, which would "
            f"bias the formula for sigma. With many rows in each level, write + C({next(iter(factors))}) instead."
        )
    assert isinstance(likelihood, RowLikelihood)
    if likelihood.n_smoothings:
        raise ValueError(
            "absorb= cannot be used with this link, under which a level's fitted mean can stop on the edge of its "
            "range. Use a link that keeps the mean inside, such as the family's default."
        )
    return Absorbed(likelihood, levels_of(factors, sample.variables, sample.index), likelihood.open_sides())


def without_open_levels(sample: Sample, likelihood: Likelihood) -> Sample:
    """The sample without the rows of levels whose effects would be infinite."""
    factors = sample.specification.absorbed
    assert isinstance(likelihood, Absorbed)
    if likelihood.sides is None or (kept := bounded(likelihood.levels, likelihood.sides)).all():
        return sample
    cause, levels = likelihood.explain_drift(~kept), likelihood.levels
    if not kept.any():
        raise ValueError(
            f"No level of {' or '.join(factors)} has a finite effect, since in each one {cause}. Absorb a "
            "coarser factor."
        )
    lost = by_factor(factors, (levels.sums(kept) == 0) & (levels.sums(None) > 0))
    counts = " and ".join(f"{own.sum()} of the {len(own)} levels of {name}" for name, own in lost.items() if own.any())
    text = (
        f"Left out for carrying no information: {counts}, with {(~kept).sum()} of {len(kept)} rows. Their effects are "
        f"infinite, since {cause}. Averages and predictions are for the other levels."
    )
    return sample.take(np.flatnonzero(kept)).noting("no_information", text)

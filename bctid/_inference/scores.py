"""Columns that a fit lacks: what they could add to it, judged at the fit and without another."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from .._engine.covariance import HETEROSKEDASTIC, CovarianceType, sandwich
from .._fit.fit import Fit
from .._fit.units import Units
from .._maths import maxima
from .._maths.linalg import equilibrate, solve_uphill
from .._rows.partitions import summed
from .._rows.sample import Sample
from .._types import Array

ALIASED = "The other terms can take its place, so the data cannot tell its effect from theirs."
_NOTHING_LEFT = 1e-10  # the share of a column's information that the fit's own parameters leave
_INDEFINITE = 1e-3  # a negative eigenvalue, on the correlation scale, that is more than rounding
_MOST_FLIPPED = 1000  # units; the sum of more is as good as normal
_FEW_EXCEEDING = 10  # draws, below which their share is too rough to be a p-value


@dataclass(frozen=True)
class AddedColumns:
    """`columns` gives the (columns, rows) that each predictor gains in a block of rows. They are numbered in turn."""

    fit: Fit
    columns: Callable[[slice], list[Array]]
    on_part: Callable[[Sample], AddedColumns] | None = None  # if the rows are in partitions

    @property
    def is_partitioned(self) -> bool:
        return self.fit.is_partitioned

    @property
    def sample(self) -> Sample:
        return self.fit.sample

    def recipe(self) -> Callable[[Sample], AddedColumns]:
        """A part has the `information` of all the rows, once that is known."""
        make, known = self.on_part, {name: value for name, value in vars(self).items() if name == "information"}

        def made(part: Sample) -> AddedColumns:
            assert make is not None
            vars(added := make(part)).update(known)
            return added

        return made

    @cached_property
    def information(self) -> Array:
        """About theta, and then about the added columns' coefficients."""
        total = self._unpenalised_information()
        if (penalty := self.fit.objective.penalty) is not None:
            total[np.diag_indices(len(penalty))] += penalty
        return self.fit.objective.ties.gather_both(total)

    @summed
    def _unpenalised_information(self) -> Array:
        likelihood, extra = self.fit.objective.likelihood, self.fit.structure.extra(self.fit.theta)
        total = np.zeros(1)
        with np.errstate(all="ignore"):
            for rows, eta, jacobians in self._blocks():
                total = total + likelihood.derivatives(eta, extra, jacobians, rows, True).information
        return total[self._order][:, self._order]

    @cached_property
    def adjustable(self) -> Array:
        """The parameters of the fit that can follow a new column. A power that has run away cannot."""
        fit, adjustable = self.fit, np.zeros(self.fit.objective.size, bool)
        adjustable[((fit.problem.directions(fit.theta) != 0) & fit.problem.free[:, None]).argmax(axis=0)] = True
        return adjustable & (fit.converged | ~fit.objective.is_shape)

    def covariance(self, beside: Array | None = None) -> Array:
        """Of the columns' scores under the model, up to its dispersion, less what these parameters account for."""
        beside = self.adjustable if beside is None else beside
        left = self._beyond(beside)[0]
        if np.linalg.eigvalsh(equilibrate(left)[0])[0] > -_INDEFINITE:
            return left
        # With heavy tails the observed information need not be positive, but the scores' own products are.
        return self._score_products(beside)

    @summed
    def _score_products(self, beside: Array) -> Array:
        scores, weights = self._scores(beside), self.fit.objective.likelihood.weights
        return (scores if weights is None else scores * weights) @ scores.T

    def slopes(self) -> Array:
        """(theta, columns): how much of each column the fit's own parameters can express."""
        return self.fit.objective.ties.spread(-self._beyond(self.adjustable)[1][:, : len(self.adjustable)].T)

    def robust_test(self, kind: CovarianceType, candidates: Array) -> tuple[float, int, float]:
        """The best score statistic of the candidate sets of columns under a sandwich, its rank and its p-value.

        The statistic takes its variance from the same scores, so with few units it is far from chi-square. Giving each
        unit a random sign leaves that variance as it is, which makes the reference nearly exact.
        """
        fit, (covariance, total, count, totals) = self.fit, self._unit_sums(kind)
        combinations = maxima.whiteners(covariance, candidates)
        rank = int(maxima.ranks(combinations).max())
        if not rank:
            raise ValueError(ALIASED)
        if rank >= count - 1:
            raise ValueError(f"{count:g} independent units are too few for a robust test of {rank} columns.")
        # Residuals are smaller than errors, so the variance has HC1's factor.
        value = float(maxima.statistics(combinations, total[None]).max()) * fit.df_resid / fit.nobs
        single = float(special.betainc((count - rank) / 2, rank / 2, max(1 - value / count, 1 / count**2)))
        if kind.design is not None:  # its variance is about the strata's means, as that of Hotelling's test is
            single = float(special.fdtrc(rank, count - rank, value * (count - rank) / ((count - 1) * rank)))
        pvalue = maxima.normal_probability(combinations @ maxima.square_root(covariance).T, single)
        if totals is not None:
            reached, draws = maxima.flipped_count(combinations, totals, value)
            if reached >= _FEW_EXCEEDING:
                return value, rank, (reached + 1) / (draws + 1)
            pvalue = float(np.clip(pvalue, 2.0 ** (1 - count), _FEW_EXCEEDING / draws))
        return value, rank, pvalue

    def _unit_sums(self, kind: CovarianceType) -> tuple[Array, Array, float, Array | None]:
        """The scores' sandwich and their sum, the number of independent units, and any `_unit_totals`."""
        fit, plain = (
            self.fit,
            replace(kind, name="HC0" if kind.name in HETEROSKEDASTIC else kind.name, use_correction=False),
        )
        if self.is_partitioned:
            self.information  # noqa: B018
            sums, count = Units(plain, AddedColumns._sampled_scores, self), (kind.cluster_df or fit.nobs - 1) + 1
            frequency = None if kind.groups else fit.sample.stand_in.frequency
            few = len(kind.groups) < 2 and count <= _MOST_FLIPPED and (frequency is None or not (frequency % 1).any())
            return sums.sandwich(), sums.moments[0].total, count, sums.totals() if few else None
        scores, units = self._sampled_scores(), fit.objective.likelihood.units
        frequency = fit.family.sandwich_weights(fit.problem)[0]
        total = scores.sum(axis=1) if frequency is None else scores @ frequency
        count = _count_units(kind, frequency, units, scores.shape[1])
        return sandwich(scores, plain, frequency, units, 0), total, count, _unit_totals(scores, kind, frequency, units)

    def _sampled_scores(self) -> Array:
        scores, probability = self._scores(self.adjustable), self.fit.family.sandwich_weights(self.fit.problem)[1]
        return scores if probability is None else np.multiply(scores, probability, out=scores)

    def _beyond(self, parameters: Array) -> tuple[Array, Array]:
        """The information that is left beside these parameters of the fit, and the map to the scores that it is of."""
        size, information = len(parameters), self.information
        own, cross = information[size:, size:], information[:size, size:][parameters]
        slopes = np.zeros((size, len(own)))
        slopes[parameters] = solve_uphill(information[:size, :size][parameters][:, parameters], cross)
        left = own - cross.T @ slopes[parameters]
        distinct = np.abs(left.diagonal()) > _NOTHING_LEFT * np.abs(own.diagonal())
        return left * np.outer(distinct, distinct), np.hstack((-slopes.T, np.eye(len(own)))) * distinct[:, None]

    def _scores(self, beside: Array) -> Array:
        """(columns, rows), for each unit of a row's weight, less what these parameters account for."""
        fit, mapping = self.fit, self._beyond(beside)[1]
        likelihood, extra = fit.objective.likelihood.for_expected_information(), fit.structure.extra(fit.theta)
        scale, scores = fit.objective.dispersion(fit.solution.peak.value), np.empty((len(mapping), likelihood.n_rows))
        with np.errstate(all="ignore"):
            for rows, eta, jacobians in self._blocks():
                own = likelihood.scores(eta, extra, jacobians, rows, scale)[self._order]
                scores[:, rows] = mapping @ fit.objective.ties.gather(own)
        return scores

    def _blocks(self) -> Iterator[tuple[slice, list[Array], list[Array]]]:
        for rows in self.fit.objective.blocks():
            eta, jacobians, _ = self.fit.objective.linearise(self.fit.theta, rows)
            yield rows, eta, [np.concatenate(pair) for pair in zip(jacobians, self.columns(rows), strict=True)]

    @cached_property
    def _order(self) -> Array:
        """From the likelihood's order, in which each predictor's added columns follow its own."""
        objective, added = self.fit.objective, self.columns(slice(0, 1))
        parts = [np.repeat([0, 1], [p.size, len(new)]) for p, new in zip(objective.predictors, added, strict=True)]
        return np.argsort(np.concatenate([*parts, np.zeros(len(objective.likelihood.extras))]), kind="stable")


def _count_units(kind: CovarianceType, frequency: Array | None, units: Array | None, n_rows: int) -> float:
    """How many independent pieces a sandwich adds up. Neighbours in a series make one between them."""
    counts = np.ones(n_rows) if frequency is None else frequency
    if kind.lag_weights is not None:
        length = kind.clusters[0].max() + 1 if kind.clusters else counts.sum()
        weights = kind.lag_weights / kind.lag_weights[0]
        return float(length / (2 * weights @ weights - 1))
    if kind.cluster_df is not None:
        return kind.cluster_df + 1
    return float(counts.sum() if units is None else (counts / np.bincount(units)[units]).sum())


def _unit_totals(scores: Array, kind: CovarianceType, frequency: Array | None, units: Array | None) -> Array | None:
    """(units, columns), if the rows fall into independent units and those are few."""
    n = scores.shape[1]
    dependent = len(kind.groups) > 1 or kind.lag_weights is not None or kind.design is not None
    if dependent or _count_units(kind, frequency, units, n) > _MOST_FLIPPED:
        return None
    counts = np.ones(n) if frequency is None else frequency
    if kind.groups:
        return np.array([np.bincount(kind.groups[0], row * counts) for row in scores]).T
    if (counts % 1).any():
        return None
    codes = np.arange(n) if units is None else units
    repeats = np.rint(np.bincount(codes, counts) / np.maximum(np.bincount(codes), 1)).astype(np.intp)
    return np.repeat(np.array([np.bincount(codes, row) for row in scores]).T, repeats, axis=0)

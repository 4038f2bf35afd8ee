"""The search for the best peak of a Box-Cox distribution, and what it means if there is none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._engine.newton import Peak, Settings, Status, climb
from ..._engine.objective import Box, Objective
from ..._engine.search import Solution, maximise
from ..._engine.start import initial_point
from ..._engine.subsample import subsamples
from ..._types import Array
from .law import MAX_LOG_TAU
from .likelihood import BoxCoxLikelihood
from .symmetric import PowerExponential, Student

_NORMAL_LOG_TAU = np.log(1e6)  # Student's t cannot be told from the normal
_SPIKE_LOG_TAU = np.log(0.2)
_FEW_ITERATIONS = 20  # a caller who allows fewer wants no long search
_OTHER_SKEWS = (-1.0, -0.3, 0.3, 1.0)  # values of sigma * nu from which to look for other peaks
_LIGHT_CUT, _HEAVY_CUT = 0.02, 0.1  # shares of the law that the truncation removes
_TRUNCATED_WINS = 4.0  # log-likelihood by which a heavily truncated peak must beat a lightly truncated one


def maximise_lms(
    objective: Objective, box: Box, settings: Settings | None = None, starts: Sequence[Array] = ()
) -> Solution:
    """As `maximise`. Where the truncation or heavy tails can give nu several peaks, it climbs from other skews too.

    Half of a heavy-tailed law can mimic an ordinary sample, so a truncated peak must be decisively higher to win.
    """
    settings = settings or Settings()
    solution = maximise(_warmed(objective, box), box, settings, starts)
    solution = replace(solution, peak=_checked(objective, solution.peak))
    peaks = [solution.peak]
    if solution.peak.value == -np.inf or settings.maxiter < _FEW_ITERATIONS:
        return solution
    quiet, smaller = replace(settings, trace=None), subsamples(objective)
    held = box.holding(objective.is_shape, solution.peak.theta[objective.is_shape])
    others = []
    for guess in _second_guesses(objective, solution.peak, held):
        theta = initial_point(_starting_from(objective, guess), held)
        for small in smaller:
            theta = climb(small, theta, box, quiet).theta
        others.append(theta)
    if others and (objective.is_shape & box.free).any():
        # The model with straight lines may prefer another peak, and this one must not end below it.
        nested = maximise_lms(objective, _straightened(objective, box), quiet)
        others += [nested.peak.theta, *(theta for theta, _ in nested.rivals)]
    for theta in others:
        peak = _checked(objective, climb(objective, theta, box, quiet))
        if _is_sound(objective, peak) and all(abs(peak.value - known.value) > 1e-6 for known in peaks):
            peaks.append(peak)
    best = max(peaks, key=lambda peak: peak.value)
    if sound := [peak for peak in peaks if peak is not best and _is_sound(objective, peak)]:
        best = max([best, *sound], key=lambda peak: peak.value - _handicap(objective, peak.theta))
    return Solution(best, solution.rivals + tuple((peak.theta, peak.value) for peak in peaks if peak is not best))


def _straightened(objective: Objective, box: Box) -> Box:
    """The box with each free term held at shapes that include its straight line."""
    for placed in objective.terms:
        if box.free[placed.shapes].all():
            shapes = placed.term.straight + 0.5 * np.arange(placed.term.basis.degree)
            box = box.holding(placed.shapes, np.clip(shapes, *placed.term.limits))
    return box


def truncated_share(objective: Objective, theta: Array) -> float:
    """How much of the law the truncation removes, on average over the rows."""
    likelihood = box_cox_likelihood(objective)
    some = slice(None, None, 1 + likelihood.n_rows // 200)
    with np.errstate(all="ignore"):
        eta = [part[some] for part in objective.eta(theta)]
        tau = np.exp(np.minimum(eta[-1], MAX_LOG_TAU))
        cut = np.exp(likelihood.law.log_tail(-eta[1] - np.log(np.abs(eta[2])), tau))
    return float(
        np.average(np.nan_to_num(cut), weights=None if likelihood.weights is None else likelihood.weights[some])
    )


def _handicap(objective: Objective, theta: Array) -> float:
    return float(np.interp(truncated_share(objective, theta), (_LIGHT_CUT, _HEAVY_CUT), (0.0, _TRUNCATED_WINS)))


def without_truncated_rivals(objective: Objective, solution: Solution) -> Solution:
    """The solution with the higher peaks that lost for their truncation set aside."""
    peak = solution.peak
    kept: list[tuple[Array, float]] = []
    lost: list[tuple[Array, float]] = []
    for theta, value in solution.rivals:
        excused = value > peak.value and value - peak.value < _handicap(objective, theta) - _handicap(
            objective, peak.theta
        )
        (lost if excused else kept).append((theta, value))
    return replace(solution, rivals=tuple(kept), set_aside=tuple(lost))


def explain_set_aside(objective: Objective, solution: Solution) -> str:
    theta, value = max(solution.set_aside, key=lambda rival: rival[1])
    return (
        f"The log-likelihood is higher by {value - solution.peak.value:.2g} at another peak, where the truncation "
        f"removes {truncated_share(objective, theta):.0%} of the distribution. So small a gain does not justify it, "
        "and the less truncated peak is reported."
    )


def truncation_caution(objective: Objective, theta: Array) -> str | None:
    """A warning if the truncation removes so much that the parameters lose their usual meaning."""
    if (share := truncated_share(objective, theta)) < _HEAVY_CUT:
        return None
    return (
        f"The truncation removes {share:.0%} of the fitted distribution, so mu is not the median, and formulas that "
        "ignore the truncation do not apply. Use the fitted centiles, or hold nu nearer to 0."
    )


def box_cox_likelihood(objective: Objective) -> BoxCoxLikelihood:
    assert isinstance(objective.likelihood, BoxCoxLikelihood)
    return objective.likelihood


def _starting_from(objective: Objective, eta: Sequence[Array]) -> Objective:
    return Objective(objective.predictors, box_cox_likelihood(objective).replace(guess=np.column_stack(eta)))


def _warmed(objective: Objective, box: Box) -> Objective:
    """The objective, set to start from a lognormal fit whose spread follows the residuals of log(y)."""
    guess = objective.likelihood.start()[0]
    size = np.abs(guess[0] - objective.eta(initial_point(objective, box))[0])
    guess[1] = np.log(size + 0.2 * np.median(size) + 1e-3 * size.mean() + 1e-18) + 0.3
    return _starting_from(objective, guess)


def _checked(objective: Objective, peak: Peak) -> Peak:
    """The likelihood is unbounded at a spike: only the rounding of the cusp makes a peak there."""
    sharp = isinstance(box_cox_likelihood(objective).law, PowerExponential)
    if sharp and peak.converged and _spiked(objective, objective.eta(peak.theta)).any():
        return replace(peak, status=Status.DRIFTING)
    return peak


def _is_sound(objective: Objective, peak: Peak) -> bool:
    """Whether it is a finite peak, or the peak of the normal law as the limit of Student's."""
    if peak.converged or not isinstance(box_cox_likelihood(objective).law, Student):
        return peak.converged
    eta = objective.eta(peak.theta)
    return bool((eta[3] > _NORMAL_LOG_TAU).all() and not _halved(eta).any() and peak.value > -np.inf)


def _spiked(objective: Objective, eta: Sequence[Array]) -> Array:
    """The rows in which the law has collapsed on to a point."""
    return (eta[1] < -25) | (eta[3] < _SPIKE_LOG_TAU if box_cox_likelihood(objective).law.has_tau else False)


def _halved(eta: Sequence[Array]) -> Array:
    """The rows in which the truncation removes nearly half of the law."""
    with np.errstate(divide="ignore"):
        return eta[1] + np.log(np.abs(eta[2])) > np.log(30)


def _second_guesses(objective: Objective, peak: Peak, box: Box) -> list[list[Array]]:
    """Other values of the predictors from which a climb might end higher."""
    likelihood = box_cox_likelihood(objective)
    law, eta, first = likelihood.law, objective.eta(peak.theta), likelihood.start()[0]
    guesses: list[list[Array]] = []
    if _spiked(objective, eta).any() and not peak.converged:  # nothing is higher than an infinite density
        return guesses
    if not _is_sound(objective, peak):
        eta = _warmed(objective, box).likelihood.start()[0]
    else:
        if not peak.converged:  # a long step may have jumped over a finite tau, onto the plateau beyond
            guesses.append([*eta[:3], np.full(len(eta[3]), np.log(50))])
        # A smoothness belongs to its own peak, so with smooths only a doubtful one is left for another.
        if objective.penalty is not None and truncated_share(objective, peak.theta) < _LIGHT_CUT:
            return guesses
        heavy_tails = isinstance(law, Student) and eta[3].min() < np.log(6)
        if truncated_share(objective, peak.theta) < 5e-4 and not heavy_tails:
            return guesses
    tau = [np.minimum(eta[3], first[3])] if law.has_tau else []
    inverse = np.full(likelihood.n_rows, np.exp(-eta[1].mean()))
    if np.ptp(eta[2]) > 0:  # where nu follows a curve, a truncated peak has the same curve, but stronger
        guesses.append([eta[0], eta[1] + np.log(3), 3 * eta[2], *eta[3:]])
    return guesses + [[eta[0], eta[1], skew * inverse, *tau] for skew in _OTHER_SKEWS]


def explain_runaway(objective: Objective, theta: Array) -> str | None:
    """Why a fit that ended at theta has no peak, and the remedy; None if the distribution is not the cause."""
    law, eta = box_cox_likelihood(objective).law, objective.eta(theta)

    def where(rows: Array) -> str:
        return "" if rows.all() else f" in {rows.sum()} of {len(rows)} rows"

    if (spiked := _spiked(objective, eta)).any():
        sharp = law.has_tau and bool((eta[3] < _SPIKE_LOG_TAU).any())
        return (
            f"{'tau' if sharp else 'sigma'} runs to 0{where(spiked)}: the density becomes a spike on values that are "
            f"tied or fitted exactly. Use {'bccg or ' if sharp else ''}fewer terms."
        )
    if isinstance(law, PowerExponential) and (flat := eta[3] > np.log(100)).any():
        return (
            f"tau runs to infinity{where(flat)}: the data end as abruptly as a uniform distribution, which is "
            "common in small samples. Use bccg" + ("." if flat.all() else ", or a simpler formula for tau.")
        )
    if (cut := _halved(eta)).any():
        return (
            f"sigma * nu runs to infinity{where(cut)}: the data look like half of a symmetric distribution, whose "
            "centre mu cannot be estimated. Hold nu fixed (0 gives a log-symmetric distribution), or use fewer terms."
        )
    if isinstance(law, Student) and (normal := eta[3] > _NORMAL_LOG_TAU).any():
        return f"tau runs to infinity{where(normal)}: the tails are no heavier than the normal's. " + (
            "The data ask for bccg, which this fit equals; bcpe allows lighter tails."
            if normal.all()
            else "Use a simpler formula for tau, or bccg; bcpe allows lighter tails."
        )
    return None

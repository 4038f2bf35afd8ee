"""The Box-Cox distributions of Cole and Green and of Rigby and Stasinopoulos, as scipy distributions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from ..._engine.objective import Objective
from ..._engine.predictor import Predictor
from ..._types import Array
from ..._warnings import ConvergenceWarning, InferenceWarning, warn
from .law import BoxCoxLaw
from .likelihood import BoxCoxLikelihood, check_sample
from .search import explain_runaway, maximise_lms, truncation_caution
from .symmetric import LAWS

_DOC = """{title}

    A positive Y has this distribution if ``Z = ((Y / mu)**nu - 1) / (nu * sigma)``, or ``log(Y / mu) / sigma`` at
    nu = 0, follows {law}, truncated to the values that Z can take.
    It has every method of `scipy.stats.rv_continuous`; call it with the parameters to freeze them.
    `scipy.stats.make_distribution` takes it too.

    Parameters
    ----------
    mu : array_like
        Positive. The median, but for the truncation.
    sigma : array_like
        Positive. The relative spread, roughly a coefficient of variation.
    nu : array_like
        The Box-Cox power. Values below 1 skew to the right.{tau}

    Notes
    -----
    A moment that does not exist is inf, and a skewness or kurtosis NaN. For nu < 0 only the moments of order below
    -nu exist, however slight the truncation.

    Examples
    --------
    >>> weight = bctid.{name}({example})
    >>> sample = weight.rvs(1000, random_state=0)
    >>> fitted = bctid.{name}(*bctid.{name}.fit(sample))
    """


class _BoxCoxDistribution(stats.rv_continuous):
    """The law of Z follows from the distribution's name."""

    def _construct_doc(self, *args: Any, **kwargs: Any) -> None:
        """The docstring has no template to fill, which would slow the import and every freeze."""

    def _bind(self, *shapes: Any) -> BoxCoxLaw:
        mu, sigma, nu, *tau = (np.ravel(shape).astype(float) for shape in np.broadcast_arrays(*shapes))
        return BoxCoxLaw(LAWS[self.name], mu, sigma, nu, tau[0] if tau else np.ones(len(mu)))

    def _in_order(self, shapes: tuple[Any, ...], named: dict[str, Any]) -> tuple[Any, ...]:
        """`rv_continuous` passes the parameters by position, and `make_distribution`'s classes by name."""
        return shapes or tuple(named[name] for name in self._names)

    def _apply(
        self, function: Callable[[BoxCoxLaw, Array], Array], x: Any, shapes: tuple[Any, ...], named: dict[str, Any]
    ) -> Array:
        x, *wide = np.broadcast_arrays(x, *self._in_order(shapes, named))
        return function(self._bind(*wide), x.ravel().astype(float)).reshape(x.shape)

    def _argcheck(self, mu: Any, sigma: Any, nu: Any, tau: Any = 1.0) -> Any:
        valid = (mu > 0) & np.isfinite(mu) & (sigma > 0) & np.isfinite(sigma) & np.isfinite(nu) & (tau > 0)
        return valid & (np.isfinite(tau) | (self.name == "bct"))

    def _shape_info(self) -> list[Any]:
        """What `scipy.stats.fit` reads."""
        from scipy.stats._distn_infrastructure import _ShapeInfo

        return [
            _ShapeInfo(name, False, (-np.inf if name == "nu" else 0, np.inf), (False, False)) for name in self._names
        ]

    @property
    def _names(self) -> list[str]:
        return self.shapes.split(", ")

    def _support_mask(self, x: Any, *shapes: Any) -> Any:
        return self._open_support_mask(x, *shapes)

    def _logpdf(self, x: Any, *shapes: Any, **named: Any) -> Array:
        return self._apply(BoxCoxLaw.log_density, x, shapes, named)

    def _pdf(self, x: Any, *shapes: Any, **named: Any) -> Array:
        return np.exp(self._logpdf(x, *shapes, **named))

    def _logcdf(self, x: Any, *shapes: Any, **named: Any) -> Array:
        return self._apply(lambda law, y: law.log_tails(y)[0], x, shapes, named)

    def _logsf(self, x: Any, *shapes: Any, **named: Any) -> Array:
        return self._apply(lambda law, y: law.log_tails(y)[1], x, shapes, named)

    def _cdf(self, x: Any, *shapes: Any, **named: Any) -> Array:
        return np.exp(self._logcdf(x, *shapes, **named))

    def _sf(self, x: Any, *shapes: Any, **named: Any) -> Array:
        return np.exp(self._logsf(x, *shapes, **named))

    def _ppf(self, q: Any, *shapes: Any, **named: Any) -> Array:
        return self._apply(BoxCoxLaw.quantile, q, shapes, named)

    def _isf(self, q: Any, *shapes: Any, **named: Any) -> Array:
        return self._apply(lambda law, p: law.quantile(p, upper=True), q, shapes, named)

    def _rvs(self, *shapes: Any, size: Any = None, random_state: Any = None, **named: Any) -> Array:
        return self._apply(lambda law, _: law.sample(random_state), np.empty(size or ()), shapes, named)

    def rvs(self, *args: Any, **kwds: Any) -> Any:
        """Random variates, as `scipy.stats.rv_continuous.rvs`. A NaN parameter gives NaN for its element alone."""
        gaps: Any = 0.0

        def filled(value: Any) -> Array:
            nonlocal gaps
            missing = np.isnan(np.asarray(value, dtype=float))
            gaps = gaps + np.where(missing, np.nan, 0.0)
            return np.where(missing, 1.0, value)

        shapes = [filled(value) for value in args[: self.numargs]]
        kwds = {name: filled(value) if name in self._names else value for name, value in kwds.items()}
        return super().rvs(*shapes, *args[self.numargs :], **kwds) + gaps

    def _munp(self, n: float, *shapes: Any, **named: Any) -> Array:
        return self._each(lambda law: law.raw_moment(n), shapes, named)

    def _stats(self, *shapes: Any, **named: Any) -> tuple[Array, ...]:
        return tuple(np.moveaxis(self._each(BoxCoxLaw.moments, shapes, named), -1, 0))

    def _entropy(self, *shapes: Any, **named: Any) -> Array:
        def entropy(law: BoxCoxLaw) -> float:
            t, log_mass, log_density = law.quadrature()
            return np.exp(log_mass) @ (t - log_density) + np.log(law.mu[0])

        return self._each(entropy, shapes, named)

    def _each(self, function: Callable[[BoxCoxLaw], Any], shapes: tuple[Any, ...], named: dict[str, Any]) -> Array:
        shapes = self._in_order(shapes, named)
        laws = self._bind(*shapes)
        with np.errstate(all="ignore"):
            values = np.array([function(laws[i : i + 1]) for i in range(len(laws.mu))])
        return values.reshape(np.broadcast(*shapes).shape + values.shape[1:])

    def fit(self, data: Any, *args: float, **kwds: Any) -> tuple[float, ...]:
        """Estimate the parameters by maximum likelihood. No starting values are needed.

        Of several peaks, a heavily truncated one is chosen only if its log-likelihood is higher by more than 4.

        Parameters
        ----------
        data : array_like
            Positive values.
        *args : float
            Optional starting values of the shape parameters, tried beside the automatic ones.
        **kwds
            ``fmu``, ``fix_mu`` or ``f0`` holds mu at a value, and so on for the others. ``floc`` and ``fscale`` are
            0 and 1 unless given: mu is already a scale.

        Returns
        -------
        tuple of float
            The shape parameters, then loc and scale.

        Warns
        -----
        ConvergenceWarning
            If the likelihood has no finite peak. The message names the cause and the remedy.
        InferenceWarning
            If the truncation removes over a tenth of the fitted distribution, so that mu is not its median.
        """
        held = self._held(kwds)
        loc, scale = (kwds.pop(name, None) for name in ("floc", "fscale"))
        loc, scale = 0.0 if loc is None else float(loc), 1.0 if scale is None else float(scale)
        if str(kwds.pop("method", "mle")).lower() != "mle" or kwds.pop("optimizer", None) is not None:
            raise ValueError(
                f"{self.name}.fit maximises the likelihood with its own solver: drop method and optimizer."
            )
        if unknown := sorted(set(kwds) - {"loc", "scale"}):  # those two are scipy's guesses, and need none
            raise TypeError(f"Unknown arguments: {unknown}.")
        if len(args) > self.numargs:
            raise TypeError(f"Too many starting values: {self.name} has the parameters {self.shapes}.")
        if not (np.isfinite(loc) and 0 < scale < np.inf):
            raise ValueError("floc must be finite, and fscale positive and finite.")
        y = self._sample(data, loc, held) / scale

        objective = Objective(
            [Predictor(np.ones((1, len(y))))] * self.numargs, BoxCoxLikelihood(y, LAWS[self.name], None)
        )
        box = objective.box
        for index, value in held.items():
            box = box.holding(index, self._link(index, value))
        start = np.array([column.mean() for column in objective.likelihood.start()[0]])
        start[: len(args)] = [self._link(index, value) for index, value in enumerate(args)]
        peak = maximise_lms(objective, box, starts=[start] if args else []).peak
        if peak.value == -np.inf:
            raise ValueError(f"The data have no likelihood under {self.name} with these fixed parameters: free some.")
        if not peak.converged:
            cause = explain_runaway(objective, peak.theta) or "Hold a parameter fixed, or use more data."
            warn(f"{self.name}.fit found no finite maximum. {cause}", ConvergenceWarning)
        elif caution := truncation_caution(objective, peak.theta):
            warn(caution, InferenceWarning)
        law = BoxCoxLaw.from_predictors(LAWS[self.name], list(peak.theta[:, None]))
        found = [getattr(law, name)[0] for name in self._names]
        return (*(float(held.get(index, value)) for index, value in enumerate(found)), loc, scale)

    def _link(self, index: int, value: float) -> float:
        name = self._names[index]
        if not self._argcheck(**{"mu": 1.0, "sigma": 1.0, "nu": 1.0, name: value}):
            raise ValueError(f"{name} must be finite{'' if name == 'nu' else ' and positive'}, not {value}.")
        return value if name == "nu" else min(np.log(value), 700.0)

    def _held(self, kwds: dict[str, Any]) -> dict[int, float]:
        """Take the fixed shapes out of `kwds`."""
        held = {}
        for index, name in enumerate(self._names):
            given = {key: kwds.pop(key, None) for key in (f"f{index}", f"f{name}", f"fix_{name}")}
            keys = [key for key, value in given.items() if value is not None]
            if len(keys) > 1:
                raise ValueError(f"{name} is fixed more than once, by {' and '.join(keys)}: keep one.")
            if keys:
                held[index] = float(given[keys[0]])
        if len(held) == self.numargs:
            raise ValueError("All parameters are fixed. There is nothing to estimate.")
        return held

    def _sample(self, data: Any, loc: float, held: dict[int, float]) -> Array:
        if isinstance(data, stats.CensoredData):
            if data.num_censored():
                raise ValueError(f"{self.name}.fit takes no censored values. Use bctid.ols with bc(cens(y)).")
            data = data._uncensored
        y = np.ma.compressed(data) if np.ma.isMaskedArray(data) else data
        try:
            y = np.asarray(y, dtype=float).ravel() - loc
        except (TypeError, ValueError) as error:
            raise ValueError(f"The data must be numbers, with none missing: {error}") from None
        if bad := int((~np.isfinite(y)).sum()):
            raise ValueError(f"The data contain {bad} missing or non-finite values. Drop them first.")
        check_sample(y, "The sample" if loc == 0 else "The sample less floc", len(y), self.numargs - len(held))
        return y


class _BCCG(_BoxCoxDistribution):
    __doc__ = _DOC.format(
        title="The Box-Cox normal distribution of Cole and Green, which underlies the LMS method.",
        law="the standard normal distribution",
        tau="",
        name="bccg",
        example="80, 0.2, -0.5",
    )


class _BCT(_BoxCoxDistribution):
    __doc__ = _DOC.format(
        title="The Box-Cox t distribution, for tails heavier than `bccg`'s.",
        law="Student's t distribution",
        tau="\n    tau : array_like\n        Positive. The degrees of freedom; infinity gives `bccg`.",
        name="bct",
        example="80, 0.2, -0.5, 6",
    )


class _BCPE(_BoxCoxDistribution):
    __doc__ = _DOC.format(
        title="The Box-Cox power exponential distribution, for tails heavier or lighter than `bccg`'s.",
        law="the power exponential distribution with variance 1",
        tau="\n    tau : array_like\n        Positive. The exponent: 2 gives `bccg`, and smaller values heavier tails.",
        name="bcpe",
        example="80, 0.2, -0.5, 1.7",
    )


bccg = _BCCG(a=0.0, name="bccg", shapes="mu, sigma, nu")
bct = _BCT(a=0.0, name="bct", shapes="mu, sigma, nu, tau")
bcpe = _BCPE(a=0.0, name="bcpe", shapes="mu, sigma, nu, tau")

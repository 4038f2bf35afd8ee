"""`select_terms`, and what it returns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.columns import is_number
from ..._face.model import PowerModel
from ..._face.results import PowerResultsWrapper, fit_of
from ..._families.wrapped.foreign import is_from_statsmodels
from ..._families.wrapped.model import WrappedModel, wrap
from ..._fit.fit import Fit
from ..._fit.problem import Problem
from ..._progress import watched
from ..._tables import Summary
from ..._terms.power import PowerTerm
from ..._warnings import Diagnostic, Severity, announce, collecting, note
from . import report
from .choosing import Path, Rules, choose
from .menu import OUT, read_menu
from .stability import StabilityResults, stability
from .trials import Trials

_LEVEL = 0.05
_IGNORES_CHOICE = (
    "select_terms chose this model's terms and powers from these data. Its errors, limits and p-values ignore that "
    "choice, so they claim too much. The selection's stability() gives limits that include it."
)


@watched
def select_terms(
    model: Callable[..., PowerModel],
    formula: str,
    data: Any = None,
    *,
    powers: str = "fractional",
    select: float = _LEVEL,
    alpha: float = _LEVEL,
    criterion: str = "pvalue",
    keep: str | Iterable[str] = (),
    df: int | Mapping[Any, int] | None = None,
    **kwargs: Any,
) -> SelectionResults:
    """Choose which terms belong in a model, and which need a curve: multivariable fractional polynomials.

    This is Royston and Sauerbrei's procedure. Each term in turn, beside the others as they stand, gets the simplest
    form that its most flexible one does not beat: dropped, linear, one power or two. That is repeated until nothing
    changes. Every candidate is fitted to the same rows by maximum likelihood, with its own estimate of any lambda.

    Parameters
    ----------
    model : callable
        A model function, such as `bctid.ols` or `bctid.phreg`. For `bctid.wrap`, pass ``model_class=`` too.
    formula : str
        The candidates. A numeric variable, or a `bt()` term with no `power=`, has its powers chosen, and keeps any
        other options. Any other term, such as a factor, stays or goes as a whole, and a main effect stays while its
        interactions do. Smooths, and further formulas such as `sigma=`, stay as they are.
    data : DataFrame, dict or anything with ``to_pandas()``, optional
        The variables.
    powers : {"fractional", "continuous"}
        Whether powers come from -2, -1, -0.5, 0, 0.5, 1, 2 and 3, or are estimated.
    select : float
        The level of the test that keeps a term. 1 keeps them all.
    alpha : float
        The level of the tests between forms.
    criterion : {"pvalue", "aic", "bic"}
        The closed test, or the least AIC or BIC, in which each power is a parameter. A Cox model's BIC counts events.
    keep : str or list of str
        Terms that are never dropped. Their forms are still chosen.
    df : int or dict, optional
        The most degrees of freedom of every variable, or of those named: 1 is linear, 2 is one power and 4 is two.
        The default is 4, or 2 for a variable with 4 or 5 distinct values, or 1 with fewer.
    **kwargs
        Passed to `model`, such as ``status=`` or ``family=``. ``scale="X2"`` goes to its `fit`.

    Returns
    -------
    SelectionResults

    Examples
    --------
    >>> bctid.select_terms(bctid.ols, "Volume ~ Girth + Height", bctid.datasets.load("trees")).formula
    'Volume ~ bt(Girth, power=3) + Height'
    """
    rules = _checked_rules(powers, criterion, select, alpha)
    _refuse_arguments(model, kwargs)
    if (scale := kwargs.pop("scale", None)) is not None and rules.criterion != "pvalue":
        raise ValueError(
            "With scale=, each model's AIC and BIC would be on a scale of its own. Use criterion='pvalue'."
        )

    def make(text: str, **more: Any) -> PowerModel:
        arguments = {**kwargs, **more}
        made = (
            model(formula=text, data=data, **arguments) if "model_class" in kwargs else model(text, data, **arguments)
        )
        if not isinstance(made, PowerModel):
            raise TypeError(
                f"model must be one of bctid's model functions, such as bctid.ols, but it made {type(made)}."
            )
        return made if scale is None else made._with_scale(scale)

    with collecting() as said:
        base = make(formula)._problem
    if base.sample.probability is not None:
        raise ValueError(
            "select_terms compares likelihoods, which is not valid with prob_weights. Select without them, with the "
            "variables of the design in keep=, and then fit the chosen formula with the weights."
        )
    menu = read_menu(base.sample, powers == "continuous", keep, df)
    if any(item.degree or item.term == item.label for item in menu.items):
        with collecting():
            base = make(menu.marked())._problem
    trials = Trials(menu, base)
    path = choose(trials, rules)
    notes, results = list(report.remarks(trials, path)), None
    if trials.trial(path.choice).size or base.structure.n_absorbed:
        with collecting() as said_finally:
            chosen = make(menu.written(path.choice))
            if (offered := len(chosen._problem.sample.y)) != len(base.sample.y):
                chosen, rows_note = make(chosen.formula, subset=_mask(base)), _fewer_rows(base, offered)
                notes.append(rows_note)
            results = chosen.fit()
        fit = fit_of(results)
        own = (note("selected", _IGNORES_CHOICE), *(each for each in notes if each.code in report.LASTING))
        results = chosen._present(replace(fit, diagnostics=(*own, *fit.diagnostics)))
        said += said_finally
    else:
        notes.append(Diagnostic("nothing_left", Severity.INFERENCE, report.NOTHING_LEFT))
    announce({each.text: each for each in (*said, *notes)}.values())
    return SelectionResults(trials, base, rules, path, results, notes)


class SelectionResults:
    """What `select_terms` returns.

    Attributes
    ----------
    formula : str
        The chosen model, for the same model function and arguments.
    powers : dict
        A tuple for each term but a smooth. ``()`` is dropped, and ``(1,)`` is linear or, for a term such as a factor,
        kept. A power of 0 is the logarithm, and a repeated power p is x**p and x**p * log(x).
    converged : bool
        False if the selection went round in a circle. It then gives the model of that circle with the least AIC (or
        BIC, if that is the criterion), with a warning.
    tests : pandas.DataFrame
        Every comparison: `cycle`, `term`, `form`, `against`, `deviance`, `df`, and the `pvalue`, `aic` or `bic`.
    skipped : pandas.DataFrame
        The candidates that could not be chosen: `cycle`, `term`, `form` and `reason`.
    subset : numpy.ndarray
        A mask of the rows of the data that were used. Where a dropped variable has missing values, `formula` needs it
        as ``subset=`` to give the same fit.
    """

    def __init__(
        self,
        trials: Trials,
        base: Problem,
        rules: Rules,
        path: Path,
        results: PowerResultsWrapper | None,
        notes: list[Diagnostic],
    ) -> None:
        self._trials, self._base, self._rules, self._path = trials, base, rules, path
        self._results, self._notes = results, notes
        self._fit = None if results is None else fit_of(results)
        self.formula, self.converged, self.subset = trials.menu.written(path.choice), not path.unsettled, _mask(base)
        self.powers = dict(_powers(trials, path, self._fit))
        self.tests, self.skipped = report.tests(trials.menu, path, rules), report.skipped(trials.menu, path)

    @property
    def results(self) -> PowerResultsWrapper:
        """The chosen model's fit. Its limits and p-values ignore the choice, as its summary says."""
        if self._results is None:
            raise ValueError(report.NOTHING_LEFT)
        return self._results

    def summary(self) -> Summary:
        """Each term's form, the tests of the last cycle, and any candidates that it skipped.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return report.summary(self._trials, self._path, self._rules, self.powers, self._notes)

    def stability(
        self, nrep: int = 199, rng: Any = None, executor: Any = None, progress: bool | None = None, groups: Any = None
    ) -> StabilityResults:
        """Repeat the whole selection on samples drawn with replacement, as `PowerResults.bootstrap` draws them.

        Replicates keep the data's shifts, factor levels and limits on df. Failed ones are counted and left out, with
        a warning.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        rng : int or numpy.random.Generator, optional
            The seed. A given seed gives the same replicates with any executor and any number of workers.
        executor : concurrent.futures.Executor, optional
            Where to run the selections, in batches. It is left open.
        progress : bool, optional
            Whether to show a progress bar, if tqdm is installed. By default one appears after a few seconds.
        groups : str, Series or array_like, optional
            Clusters to draw whole. Matched sets, and a mixed model's groups, are drawn whole by default.

        Returns
        -------
        StabilityResults
        """
        chosen = self._trials, self._base, self._rules, self._path.choice, self._fit
        return stability(*chosen, nrep, rng, executor, progress, groups)

    def __repr__(self) -> str:
        return f"<bctid selection: {self.formula!r}{'' if self.converged else ', NOT converged'}; see summary()>"


def _powers(trials: Trials, path: Path, fit: Fit | None) -> Iterator[tuple[str, tuple[float, ...]]]:
    for item, form in zip(trials.menu.items, path.choice, strict=True):
        if item.is_smooth:
            continue
        label, powers = item.label if item.argument else item.term, form.powers or ()
        if fit is not None and form != OUT:
            if label in fit.structure.terms:
                term = fit.structure.terms[label]
                powers = tuple((fit.theta[term.shapes] / term.curve.unit).tolist())
            elif (curve := fit.structure.specification.designs[0].curves.get(label)) and isinstance(
                curve.term, PowerTerm
            ):
                powers = curve.term.power or powers
        yield item.name, tuple(int(power) if power == int(power) else power for power in powers)


def _mask(problem: Problem) -> np.ndarray:
    table = problem.sample.table
    mask = np.zeros(table.length, bool)
    mask[slice(None) if table.positions is None else table.positions] = True
    return mask


def _fewer_rows(base: Problem, offered: int) -> Diagnostic:
    return Diagnostic(
        "selection_rows",
        Severity.DATA,
        f"The selection and its results use the {len(base.sample.y)} rows that have every candidate variable. The "
        f"chosen formula alone would use {offered}: to refit it to the same rows, pass the selection's subset as "
        "subset=.",
    )


def _checked_rules(powers: Any, criterion: Any, select: Any, alpha: Any) -> Rules:
    if not isinstance(powers, str) or powers not in ("fractional", "continuous"):
        raise ValueError(f"powers must be 'fractional' or 'continuous', not {powers!r}.")
    if str(criterion).lower() not in ("pvalue", "aic", "bic"):
        raise ValueError(f"criterion must be 'pvalue', 'aic' or 'bic', not {criterion!r}.")
    for name, level in (("select", select), ("alpha", alpha)):
        if not is_number(level) or isinstance(level, bool) or not 0 < level <= 1:
            raise ValueError(f"{name} must be one level above 0 and at most 1, such as 0.05, not {level!r}.")
        if level != _LEVEL and criterion.lower() != "pvalue":
            raise ValueError(
                f"{name}={level!r} is the level of a test, and criterion={criterion!r} makes none. Leave one of them "
                "out. To stop terms from being dropped, name them in keep=."
            )
    return Rules(criterion.lower(), float(select), float(alpha))


def _refuse_arguments(model: Any, kwargs: Mapping[str, Any]) -> None:
    if not callable(model):
        raise TypeError(f"model must be a model function such as bctid.ols, and comes first, not {model!r:.60}.")
    if is_from_statsmodels(model):
        raise TypeError(
            f"model must be one of bctid's model functions, such as bctid.ols, not statsmodels' {model.__name__}. For "
            "a class that bctid has no function for, pass bctid.wrap and model_class=."
        )
    if model in (wrap, WrappedModel) and "model_class" not in kwargs:
        raise TypeError("wrap needs the class to wrap: pass model_class=, as in model_class=OrderedModel.")
    if kwargs.keys() & {"cov_type", "cov_kwds"}:
        raise ValueError(
            "select_terms compares likelihoods, which a robust covariance does not correct, so it takes no cov_type. "
            "For clustered rows, select with mixedlm or mixedglm. For unequal variances, give ols a sigma= formula."
        )
    if "reml" in kwargs:
        raise ValueError(
            "select_terms compares models by maximum likelihood, since REML cannot, so it takes no reml. Its results "
            "are by REML: for others, fit the chosen formula with reml=False."
        )

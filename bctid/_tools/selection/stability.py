"""The whole selection repeated on bootstrap samples: how often each form wins, and limits that include the choice."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._data.columns import as_numbers
from ..._fit.fit import Fit
from ..._fit.problem import Problem
from ..._fit.solving import finished
from ..._inference.batches import Outcome, commonest, run_tasks
from ..._inference.bootstrap import BootstrapResults, check_nrep, entropy_of, stream
from ..._inference.critical import check_alpha
from ..._inference.resampling import Resampling, TrialResampling, choose_resampling
from ..._inference.submodels import n_parameters
from ..._prediction.effects import effect, scale_of
from ..._report.figures import axes, literal, logarithmic
from ..._rows import variables
from ..._rows.rows import fitted_rows
from ..._tables import Summary, frame_table
from ..._types import Array
from ..._warnings import InferenceWarning, collecting, warn
from .choosing import Rules, choose
from .menu import OUT, Choice, Menu
from .report import described
from .trials import Trials

_CURVE_POINTS = 100


class _Chosen(NamedTuple):
    """Enough to fit a replicate's model again quickly. The fit itself would hold a copy of the data."""

    choice: Choice
    shapes: Mapping[str, Array]
    is_settled: bool


@dataclass(frozen=True)
class _Replicates:
    menu: Menu
    base: Problem
    rules: Rules
    resampling: Resampling | TrialResampling
    entropy: list[int]

    def trials(self, number: int) -> Trials:
        return Trials(
            self.menu, self.base.on_rows(self.resampling.draw(self.base.sample, stream(self.entropy, number)))
        )

    def __call__(self, number: int) -> _Chosen:
        trials = self.trials(number)
        path = choose(trials, self.rules)
        trial = trials.trial(path.choice)
        if not trial.is_bounded:
            raise ValueError(trial.failure)
        return _Chosen(path.choice, trial.shapes, not path.unsettled)


def stability(
    trials: Trials,
    base: Problem,
    rules: Rules,
    choice: Choice,
    fit: Fit | None,
    nrep: Any,
    rng: Any,
    executor: Any,
    progress: bool | None,
    groups: Any,
) -> StabilityResults:
    nrep = check_nrep(nrep)
    task = _Replicates(trials.menu, base, rules, choose_resampling(trials.first, groups), entropy_of(rng))
    outcomes = run_tasks(lambda _: task, nrep, executor, progress, "stability", "selection")
    found = StabilityResults(task, outcomes, finished(trials.first), choice, fit)
    for message in found._cautions:
        warn(message, InferenceWarning)
    return found


class StabilityResults:
    """What `SelectionResults.stability` returns. Shares are of the replicates that succeeded.

    Attributes
    ----------
    inclusion : pandas.Series
        The share in which each term is chosen. It is higher than in new data: about 16% for a term that is noise and is
        tested at 5%, and more if its curves are tried.
    forms : pandas.DataFrame
        A row for each term, with the shares in which it is `dropped`, `linear` (or kept as it is), of `degree 1`, and
        so on.
    choices : pandas.DataFrame
        Each replicate's form of each term, as text, indexed by its number.
    models : pandas.Series
        The share of each formula, the commonest first.
    nrep, n_failed : int
        How many replicates were asked for, and how many of them failed.
    failures : pandas.Series
        The reason for each failure, indexed by the replicate's number.
    """

    def __init__(
        self, task: _Replicates, outcomes: Sequence[Outcome], linear: Fit, choice: Choice, fit: Fit | None
    ) -> None:
        self._task, self._linear, self._choice, self._fit = task, linear, choice, fit
        self._chosen: dict[int, _Chosen] = {i: each.value for i, each in enumerate(outcomes) if not each.failure}
        reasons = {i: each.failure.text for i, each in enumerate(outcomes) if each.failure}
        self.failures = pd.Series(reasons, dtype=object, name="reason").rename_axis("replicate")
        self.nrep, self.n_failed = len(outcomes), len(reasons)

        items, choices = task.menu.items, [each.choice for each in self._chosen.values()]
        names, numbers = [item.name for item in items], pd.Index(self._chosen.keys(), name="replicate")
        offered = [item.name for item in items if not item.is_smooth]
        self.choices = pd.DataFrame([list(map(described, items, each)) for each in choices], numbers, names)[offered]
        kinds = pd.DataFrame([[form.kind for form in each] for each in choices], numbers, names)[offered]
        columns = ["dropped", "linear", *(f"degree {m + 1}" for m in range(max(item.degree for item in items)))]
        self.forms = pd.DataFrame({kind: (kinds == kind).mean() for kind in columns})
        self.inclusion = (kinds != OUT.kind).mean().rename("inclusion")
        formulas = pd.Series([task.menu.written(each) for each in choices], dtype=object, name="formula")
        self.models = formulas.value_counts(normalize=True).rename("share")

    def effect(
        self, variable: str, at: Any = None, ref: Any = None, alpha: float = 0.05, *, atexog: Any = None, **options: Any
    ) -> pd.DataFrame:
        """Compare values of one variable with a reference value, with limits that include the selection.

        Each replicate gives the effect in its own chosen model, which is none at all if it dropped the variable. Their
        models are fitted again for each call, so ask for all the values at once.

        Parameters
        ----------
        variable : str
            Any candidate variable, whether or not it was chosen.
        at, ref, atexog : optional
            As in `PowerResults.effect`.
        alpha : float
            One minus the level.
        **options
            `which`, `new`, and the other options of `PowerResults.effect`, but for `by` and `limits`.

        Returns
        -------
        pandas.DataFrame
            As `PowerResults.effect` gives it. `estimate` is the chosen model's. `se` is the replicates' standard
            deviation, and `lower` and `upper` are their percentile limits.
        """
        alpha, specification = check_alpha(alpha), self._linear.structure.specification
        if options.keys() & {"by", "limits"}:
            raise ValueError("These limits are the bootstrap's, with no by= or limits=. Hold a variable with atexog=.")
        name = variables.resolve(specification, variable)
        with collecting():  # the model with every variable checks the question, and supplies its defaults
            table = effect(self._linear, name, at, ref, atexog=atexog, limits="wald", **options)
        held = {variables.resolve(specification, key): value for key, value in dict(atexog or {}).items()}
        nothing = float(scale_of(self._linear, options.get("which")).is_ratio)
        ask = partial(_effect, name, list(table.index), table.attrs["ref"], held, options, nothing)
        table["estimate"], numbers = ask(self._fit), list(self._chosen)

        def replicate(k: int) -> Array:
            chosen = self._chosen[numbers[k]]
            values = ask(self._task.trials(numbers[k]).fit(chosen.choice, chosen.shapes))
            if np.isnan(values).any():
                raise ValueError("The sample does not identify the effect.")
            return values

        outcomes = run_tasks(lambda _: replicate, len(numbers), None, None, "effect", "fit")
        if any(each.interrupted for each in outcomes):
            raise KeyboardInterrupt
        if lost := [each.failure.text for each in outcomes if each.failure]:
            warn(
                f"{len(lost)} of {len(numbers)} replicates give no effect of {name} and are left out, so the limits "
                f"may be too narrow: {commonest(lost)[0]}",
                InferenceWarning,
            )
        replicates = BootstrapResults(table["estimate"].reset_index(drop=True), outcomes, "")
        table["se"], table[["lower", "upper"]] = replicates.bse.to_numpy(), replicates.conf_int(alpha).to_numpy()
        table.attrs["limits"] = "bootstrap"
        return table

    def partial(self, variable: str, ref: Any = None, alpha: float = 0.05, **options: Any) -> pd.DataFrame:
        """A numeric variable's curve: its `effect` on a grid that spans its fitted range, with pointwise limits.

        Parameters
        ----------
        variable : str
            Any numeric candidate.
        ref : float, optional
            The value to compare with, at which the limits meet. The default is the median.
        alpha : float
            One minus the level.
        **options
            As in `effect`.

        Returns
        -------
        pandas.DataFrame
        """
        rows = fitted_rows(self._linear.sample)
        name = variables.resolve(rows.specification, variable)
        if variables.levels(rows, name) is not None:
            raise ValueError(f"{name} is a factor, so it has no curve. Use effect({name!r}).")
        x = as_numbers(rows.variables[name], name)
        ref, shares = float(np.median(x)) if ref is None else ref, np.linspace(0, 1, _CURVE_POINTS // 2)
        grid = np.unique([*np.quantile(x, shares), *(x.min() + shares[1:-1] * np.ptp(x)), ref])
        return self.effect(name, grid, ref, alpha, **options)

    def plot_partial(self, variable: str, ref: Any = None, alpha: float = 0.05, ax: Any = None, **options: Any) -> Any:
        """Draw `partial`: the chosen curve, in a band that includes the selection.

        Parameters
        ----------
        variable, ref, alpha, **options
            As in `partial`.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        curve = self.partial(variable, ref, alpha, **options)
        fig, ax = axes(ax)
        (line,) = ax.plot(curve.index, curve["estimate"])
        ax.fill_between(curve.index, curve["lower"], curve["upper"], color=line.get_color(), alpha=0.2, linewidth=0)
        title = f"{100 * (1 - alpha):g}% limits that include the selection"
        ax.set(xlabel=literal(curve.index.name), ylabel=literal(curve.attrs["scale"]), title=title)
        if scale_of(self._linear, options.get("which")).is_ratio:
            logarithmic(ax, "y")
        return fig

    def summary(self) -> Summary:
        """How often each term and each form is chosen, beside the choice in the data themselves.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        menu = self._task.menu
        table = pd.concat([self.inclusion.rename("included"), self.forms.iloc[:, 1:]], axis=1)
        table.insert(
            0, "choice", pd.Series({i.name: described(i, f) for i, f in zip(menu.items, self._choice, strict=True)})
        )
        share = self.models.get(menu.written(self._choice), 0.0)
        notes = [
            f"The chosen model wins in {share:.0%} of the replicates, which chose {len(self.models)} models in all.",
            "A bootstrap overstates how often weak terms and curves are chosen: noise is included far more often than "
            "the level of its test.",
        ]
        if circling := sum(not each.is_settled for each in self._chosen.values()):
            notes.append(f"{circling} replicates did not settle, and give the best model of their circle.")
        return Summary([frame_table(table, self._title, "%.2f")], [*self._cautions, *notes])

    def __repr__(self) -> str:
        return f"<{self._title}>"

    @property
    def _title(self) -> str:
        drawn = self._task.resampling
        return f"Selection on samples of {drawn.size} {drawn.noun}: {self.nrep} replicates, {self.n_failed} failed"

    @property
    def _cautions(self) -> list[str]:
        if not self.n_failed:
            return []
        return [
            f"{self.n_failed} of {self.nrep} selections failed or were interrupted, and are left out. Such samples are "
            f"often the extreme ones, so limits may be too narrow. `failures` has every reason: "
            f"{commonest(self.failures)[0]}"
        ]


def _effect(
    name: str,
    at: list[Any],
    ref: Any,
    held: Mapping[str, Any],
    options: Mapping[str, Any],
    nothing: float,
    fit: Fit | None,
) -> Array:
    """The estimates in one model, which may lack the variable or those that are held."""
    present = [] if fit is None or not n_parameters(fit) else variables.variable_names(fit.structure.specification)
    if fit is None or name not in present:
        return np.full(len(at), nothing)
    atexog = {
        key: value for key, value in held.items() if key in present or key in fit.structure.specification.absorbed
    }
    with collecting():
        return np.asarray(effect(fit, name, at, ref, atexog=atexog, limits="wald", **options)["estimate"])

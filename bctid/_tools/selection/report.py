"""What a selection says about itself."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from ..._tables import Summary, TextTable
from ..._warnings import Diagnostic, Severity, listed, note, signed
from .choosing import Path, Rules, bic_count
from .menu import LINEAR, Form, Item, Menu
from .trials import Trials

LASTING = ("cycles", "selection_rows", "better_skipped")  # the codes that the chosen model's summary repeats
NOTHING_LEFT = (
    "No term was selected, and without one this model has no parameter, so there are no results. To fit one all the "
    "same, name its terms in keep=."
)


def described(item: Item, form: Form) -> str:
    return "kept" if form == LINEAR and item.argument is None else str(form)


def tests(menu: Menu, path: Path, rules: Rules) -> pd.DataFrame:
    rows = [
        (step.cycle, item.name, described(item, test.form), described(item, test.against), *test[2:])
        for step in path.steps
        for item in [menu.items[step.item]]
        for test in step.comparisons
    ]
    columns = ["cycle", "term", "form", "against", "deviance", "df", rules.criterion]
    return pd.DataFrame(rows, columns=columns)


def skipped(menu: Menu, path: Path) -> pd.DataFrame:
    rows = [
        (step.cycle, menu.items[step.item].name, described(menu.items[step.item], each.form), each.reason)
        for step in path.steps
        for each in step.skipped
    ]
    return pd.DataFrame(rows, columns=["cycle", "term", "form", "reason"])


def remarks(trials: Trials, path: Path) -> Iterator[Diagnostic]:
    menu = trials.menu
    if path.unsettled:
        models = "; ".join(menu.written(choice) for choice in path.unsettled)
        yield Diagnostic(
            "cycles",
            Severity.CONVERGENCE,
            f"The selection did not settle, and keeps moving between these models: {models}. It gives the one with "
            "the least information criterion. Name a term in keep=, or lower its df=.",
        )
    for step in (step for step in path.steps if step.cycle == path.cycle):
        item = menu.items[step.item]
        if better := [each for each in step.skipped if each.is_better]:
            yield Diagnostic(
                "better_skipped",
                Severity.CONVERGENCE,
                f"For {item.name}, a candidate that had to be skipped, {described(item, better[0].form)}, fits far "
                "better than the choice. Look for outlying rows or a step, or try a spline for it. The selection's "
                "`skipped` has the reason.",
            )
        elif step.skipped:
            forms = listed((described(item, each.form) for each in step.skipped), 6)
            yield note("skipped", f"Skipped for {item.name}, for the reasons in `skipped`: {forms}.")
    shifted = [trials.curve(item) for item in menu.items if item.degree and trials.curve(item).shift]
    if shifted:
        sums = ", ".join(f"{curve.variable} {signed(curve.shift)}" for curve in shifted)
        yield note("shifts", f"The powers that were tried are those of {sums}.")
    if smooths := [item.term for item in menu.items if item.is_smooth]:
        yield note("smooths", f"Smooths are not candidates, and stay as they are: {', '.join(smooths)}.")
    specification = trials.first.structure.specification
    further = zip(specification.predictor_names[1:], specification.designs[1:], strict=True)
    if others := [name for name, design in further if design.expressions]:
        yield note("further", f"The formulas for these stay as they are: {', '.join(others)}.")


def summary(
    trials: Trials, path: Path, rules: Rules, powers: Mapping[str, tuple[float, ...]], notes: Sequence[Diagnostic]
) -> Summary:
    menu, first, is_test = trials.menu, trials.first, rules.criterion == "pvalue"
    rule = f"select {rules.select:g}, alpha {rules.alpha:g}" if is_test else rules.criterion.upper()
    header = [
        ["Model:", first.family.title, "Powers:", "continuous" if menu.is_continuous else "fractional"],
        ["No. Observations:", f"{first.nobs:.10g}", "Rule:", rule],
        ["Cycles:", str(path.steps[-1].cycle if path.steps else 0), "Converged:", str(not path.unsettled)],
    ]
    forms = [["", "most df", "choice", "powers"]]
    for item, form in zip(menu.items, path.choice, strict=True):
        kind = (form.kind if form.is_curve else described(item, form)) + (" (forced)" if item.is_kept else "")
        shown = ", ".join(f"{power:.4g}" for power in powers[item.name]) if form.is_curve else ""
        forms.append([item.name, str(2 * item.degree or 1) if item.argument else "", kind, shown])
    made = [["", "form", "against", "deviance", "df", "P-value" if is_test else rules.criterion.upper()]]
    for cycle, name, form, against, deviance, df, score in tests(menu, path, rules).itertuples(index=False):
        if cycle == path.cycle:
            made.append(
                [name, form, against, f"{deviance:.3f}", str(df), "aliased" if pd.isna(score) else f"{score:.3f}"]
            )
    texts = [each.text for each in sorted(notes, key=lambda each: each.severity is Severity.NOTE)]
    texts += [each.text for each in first.sample.notes]
    if rules.criterion == "bic" and bic_count(trials) != first.nobs:
        texts.append(f"BIC counts the {bic_count(trials):.10g} events.")
    texts.append(
        "Each power costs one degree of freedom. The limits and p-values of `results` ignore the choice: "
        "stability() gives limits that include it."
    )
    tables = [
        TextTable(header, "Selection of terms", pairs=True),
        TextTable(forms),
        TextTable(made, f"Comparisons in cycle {path.cycle}"),
    ]
    numbered = (f"[{i}] {text}" for i, text in enumerate(texts, 1))
    return Summary(tables, [f"Formula: {menu.written(path.choice)}", "Notes:", *numbered])

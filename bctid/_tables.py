"""statsmodels' summary classes, with the user's text escaped in HTML and LaTeX."""

from __future__ import annotations

import html
import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

WIDTH = 78
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon varphi chi "
    "psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{mark: "{" + mark + "}" for mark in "[]*"},  # after a line break these would be read as its options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": "{`}",  # after ! or ? it would be a ligature
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "−": "$-$",
    **{letter: rf"$\{name}$" for letter, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True)},
}
# What pdflatex can set with no package: most of the Latin letters, and some punctuation.
_SETTABLE = {*map(chr, (*range(0x20, 0x7F), *range(0xA1, 0x17F))), *"–—‘’“”…‰€"} - {*"«»ÐÞðþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų"}


def escape_latex(text: Any) -> str:
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_character, re.sub(r"\s+", " ", str(text)))))


def _latex_character(character: str) -> str:
    if character in _LATEX or character in _SETTABLE:
        return _LATEX.get(character, character)
    code = f"{{[U+{ord(character):04X}]}}"
    # XeLaTeX and LuaLaTeX take any character, where pdflatex would stop.
    return rf"{{\ifdefined\Umathchar {character}\else{code}\fi}}" if character.isprintable() else code


class TextTable(SimpleTable):
    """Rows of text. The first column labels the rows; in a table of `pairs` the third does too."""

    def __init__(self, rows: Sequence[Sequence[str]], title: str = "", pairs: bool = False) -> None:
        super().__init__([list(row) for row in rows], title=title)
        self._rows, self._pairs = [list(row) for row in rows], pairs

    def __reduce__(self) -> tuple[Any, ...]:
        return TextTable, (self._rows, self.title, self._pairs)

    def _is_label(self, column: int) -> bool:
        return column == 0 or (self._pairs and column == 2)

    def natural_width(self) -> int:
        return sum(max(map(len, column)) + 2 for column in zip(*self._rows, strict=True)) - 2

    def as_text(self, width: int = WIDTH, **_: Any) -> str:
        widths = [max(map(len, column)) + (2 if i else 0) for i, column in enumerate(zip(*self._rows, strict=True))]
        width, stretched = max(width, sum(widths)), [1, 3] if self._pairs else range(1, len(widths))
        for k in range(width - sum(widths)):
            widths[stretched[k % len(stretched)]] += 1
        lines = [
            "".join(
                (f"  {cell}" if i else cell).ljust(size) if self._is_label(i) else cell.rjust(size)
                for i, (cell, size) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in self._rows
        ]
        title = [self.title.center(width).rstrip()] if self.title else []
        rule = [] if self._pairs else ["-" * width]
        return "\n".join([*title, "=" * width, lines[0], *rule, *lines[1:], "=" * width])

    def as_html(self, **_: Any) -> str:
        lines = ['<table class="simpletable">']
        if self.title:
            lines.append(f"<caption>{html.escape(self.title)}</caption>")
        for r, row in enumerate(self._rows):
            tags = ["th" if self._is_label(i) or not (r or self._pairs) else "td" for i in range(len(row))]
            cells = (f"<{tag}>{html.escape(cell, False)}</{tag}>" for tag, cell in zip(tags, row, strict=True))
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        count = len(self._rows[0])
        rows = [" & ".join(map(escape_latex, row)) + r" \\" for row in self._rows]
        lines = [
            rf"\begin{{tabular}}{{{''.join('l' if self._is_label(i) else 'r' for i in range(count))}}}",
        ]
        if self.title:
            lines.append(rf"\multicolumn{{{count}}}{{c}}{{\textbf{{{escape_latex(self.title)}}}}} \\")
        lines += [r"\hline", rows[0]]
        if not self._pairs:
            lines.append(r"\hline")
        lines += [*rows[1:], r"\hline", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def __str__(self) -> str:
        return self.as_text()


def _as_text(tables: Sequence[Any], notes: Sequence[str]) -> str:
    width = max([WIDTH, *(table.natural_width() for table in tables if isinstance(table, TextTable))])
    lines: list[str] = []
    for table in tables:
        own = (table.as_text(width) if isinstance(table, TextTable) else table.as_text()).split("\n")
        if lines[-1:] == own[:1]:  # two tables share a rule
            own = own[1:]
        elif lines:
            lines.append("")
        lines += own
    wrapped = [textwrap.fill(note, width, subsequent_indent="    ", break_on_hyphens=False) for note in notes]
    return "\n".join([*lines, "", *wrapped] if notes else lines)


def _as_html(tables: Sequence[Any], notes: Sequence[str]) -> str:
    return "\n".join([table.as_html() for table in tables] + [f"<p>{html.escape(note, False)}</p>" for note in notes])


def _as_latex(tables: Sequence[Any], notes: Sequence[str]) -> str:
    return "\n\n".join([t.as_latex_tabular() for t in tables] + [rf"\noindent {escape_latex(note)}" for note in notes])


class Summary(summary.Summary):
    """`tables` are `TextTable` objects, and `extra_txt` holds the notes, one on each line."""

    def __init__(self, tables: Sequence[TextTable], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables, self.extra_txt = list(tables), "\n".join(notes) or None

    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []

    def as_text(self) -> str:
        return _as_text(self.tables, self._notes())

    def as_html(self) -> str:
        return _as_html(self.tables, self._notes())

    def as_latex(self) -> str:
        return _as_latex(self.tables, self._notes())


class Summary2(summary2.Summary):
    """`tables` are frames of numbers; the first is the header, and `titles` name them."""

    def __init__(
        self, frames: Sequence[pd.DataFrame], titles: Sequence[str], notes: Sequence[str], float_format: str | None
    ) -> None:
        super().__init__()
        self.tables, self.extra_txt, self.title = list(frames), list(notes), titles[0]
        self.settings: list[dict[str, Any]] = [{} for _ in frames]
        self._titles, self._float_format = list(titles), float_format

    def _rendered(self) -> list[TextTable]:
        titles = [self.title, *self._titles[1:], *[""] * len(self.tables)]
        rest = (
            frame_table(frame, t, self._float_format, "") for frame, t in zip(self.tables[1:], titles[1:], strict=False)
        )
        return [TextTable(self.tables[0].astype(str).to_numpy().tolist(), titles[0], pairs=True), *rest]

    def as_text(self) -> str:
        return _as_text(self._rendered(), self.extra_txt)

    def as_html(self) -> str:
        return _as_html(self._rendered(), self.extra_txt)

    def as_latex(self, label: str = "") -> str:
        return (rf"\label{{{label}}}" if label else "") + _as_latex(self._rendered(), self.extra_txt)


class PaperTable(pd.DataFrame):
    """A frame whose text, HTML and LaTeX are ready to use: four significant digits, and names that stay text.

    After ``round(2)`` its numbers have two decimals, trailing zeros included. A p-value that would become 0 keeps
    one significant digit.
    """

    _metadata = ["_decimals"]  # noqa: RUF012 (pandas copies these to a slice)
    _decimals: int | None = None

    @property
    def _constructor(self) -> type[PaperTable]:
        return PaperTable

    def round(self, decimals: Any = 0, *args: Any, **options: Any) -> Any:
        rounded = super().round(decimals, *args, **options)
        if list(self.columns).count("pvalue") == 1 and (is_lost := rounded["pvalue"] == 0).any():
            rounded["pvalue"] = rounded["pvalue"].mask(is_lost, [float(f"{p:.1g}") for p in self["pvalue"]])
        rounded._decimals = max(decimals, 0) if isinstance(decimals, int) else None
        return rounded

    def _formats(self, options: dict[str, Any]) -> dict[str, Any]:
        if self._decimals is None or "float_format" in options:
            return {"float_format": _significant, **options}
        compared = {name: _significant for name in ("at", "ref") if name in self.select_dtypes(float)}
        return {"float_format": self._rounded, "formatters": compared, **options}

    def _rounded(self, value: float) -> str:
        text = f"{value:.{self._decimals}f}"
        return text if float(text) == value else _significant(value)  # it is a small p-value, or has changed since

    def __repr__(self) -> str:
        return str(self.to_string(**self._formats({})))  # pandas would leave out the middle columns

    def _repr_html_(self) -> str:
        return str(self.to_html())

    def to_html(self, *args: Any, **options: Any) -> Any:
        return super().to_html(*args, **self._formats(options))

    def to_latex(self, *args: Any, **options: Any) -> Any:
        options = {"multirow": False, **self._formats(options)}
        if "escape" in options:
            return super().to_latex(*args, **options)
        text = pd.DataFrame(self).map(_escaped).rename(index=_escaped, columns=_escaped)
        return text.rename_axis(index=_escaped, columns=_escaped).to_latex(*args, escape=False, **options)


def _significant(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def _escaped(value: Any) -> Any:
    return escape_latex(value) if isinstance(value, str) else value


def number(value: Any) -> str:
    """At least four significant digits, whatever the units."""
    if isinstance(value, str | int):
        return str(value)
    return f"{value:.4f}" if 0.1 <= abs(value) < 1e5 or value == 0 else f"{value:#.4g}"


def frame_table(
    frame: pd.DataFrame, title: str = "", float_format: str | None = None, missing: str = "nan"
) -> TextTable:
    """A frame of numbers as a table, with `missing` for NaN. Test statistics and p-values get three decimals."""

    def cell(value: Any, column: str) -> str:
        if isinstance(value, float) and math.isnan(value):
            return missing
        if isinstance(value, float) and float_format:
            return float_format % value
        if column == "df" and isinstance(value, float):
            return f"{value:.1f}"
        short = column in ("t", "z", "F", "chi2", "deviance", "LR chi2") or column.startswith(("P>", "P-"))
        return f"{value:.3f}" if short and abs(value) < 1e6 else number(value)

    names = [str(column) for column in frame.columns]
    rows = [[str(label), *map(cell, values, names)] for label, *values in frame.itertuples(name=None)]
    return TextTable([["", *names], *rows], title)

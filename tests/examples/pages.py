"""Runs the examples of the README and the manual.

`python -m tests.examples.pages [PAGE...]` writes their printed outputs back into the pages, and remakes their pictures.
"""

import contextlib
import io
import os
import re
import sys
import tempfile
import textwrap
from pathlib import Path
from types import ModuleType

import matplotlib.pyplot as plt
from PIL import Image

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"^(?P<indent> *)```python\n(?P<code>.*?)^(?P=indent)```\n"
    r"(?:\s*^(?P=indent)```text\n(?P<output>.*?)^(?P=indent)```$)?"
    r"(?:\s*^ *!\[[^\]]*\]\((?P<picture>_static/[\w-]+\.png)\))?",
    re.MULTILINE | re.DOTALL,
)


def lines(text):
    return [line.rstrip() for line in textwrap.dedent(text).strip("\n").splitlines()]


def run_examples(page):
    """Yields each example's match, its line, what it printed, and the last figure that it opened, if any.

    The page runs as a script would: in a new `__main__`, where pickle can find its functions.
    """
    script = ModuleType("__main__")
    text = page.read_text(encoding="utf-8")
    with _as_main(script):
        for example in EXAMPLE.finditer(text):
            line = text.count("\n", 0, example.start("code"))
            code = "\n" * line + textwrap.dedent(example["code"])  # so that tracebacks give the page's line numbers
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(code, str(page), "exec"), vars(script))
            yield example, line, printed.getvalue(), plt.gcf() if plt.get_fignums() else None
            plt.close("all")


@contextlib.contextmanager
def _as_main(script):
    main, sys.modules["__main__"] = sys.modules["__main__"], script
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def save_picture(figure, path):
    """A palette makes the file a third of the size."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=100, bbox_inches="tight")
    Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def refresh(page):
    text = page.read_text(encoding="utf-8")
    pieces, end = [], 0
    for example, _, printed, figure in run_examples(page):
        if example["output"] is not None and lines(printed) != lines(example["output"]):
            output = "".join(f"{line.rstrip()}\n" for line in printed.strip("\n").splitlines())
            pieces += [text[end : example.start("output")], textwrap.indent(output, example["indent"])]
            end = example.end("output")
        if example["picture"]:
            save_picture(figure, page.parent / example["picture"])
    if pieces:
        page.write_text("".join(pieces) + text[end:], encoding="utf-8")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for chosen in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(chosen.name)
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)  # an example may write files
            refresh(chosen)
            os.chdir(ROOT)

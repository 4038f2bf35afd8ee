"""The Python blocks of the README and the manual run, and print the text blocks that follow them."""

import re
import sys
import textwrap
from pathlib import Path
from types import ModuleType

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"^(?P<indent> *)```python\n(?P<code>.*?)^(?P=indent)```\n"
    r"(?:\s*^(?P=indent)```text\n(?P<output>.*?)^(?P=indent)```$)?",
    re.MULTILINE | re.DOTALL,
)

# Some examples show a warning of ours. Any other warning is an error.
pytestmark = pytest.mark.filterwarnings(
    "ignore::bctid.DataWarning", "ignore::bctid.InferenceWarning", "ignore:More than 20 figures:RuntimeWarning"
)


def lines(text):
    return [line.rstrip() for line in textwrap.dedent(text).strip("\n").splitlines()]


@pytest.fixture
def run(scratch, capsys, monkeypatch):
    """Runs a page as a script would be run: in a new `__main__`, where pickle can find the page's functions."""

    def run_page(page):
        script = ModuleType("__main__")
        monkeypatch.setitem(sys.modules, "__main__", script)
        text = page.read_text(encoding="utf-8") + "\n"
        for example in EXAMPLE.finditer(text):
            line = text.count("\n", 0, example.start("code"))
            code = "\n" * line + textwrap.dedent(example["code"])  # so that tracebacks give the page's line numbers
            exec(compile(code, str(page), "exec"), vars(script))
            printed = capsys.readouterr().out
            if example["output"] is not None:
                assert lines(printed) == lines(example["output"]), f"{page.name}:{line} prints\n{printed}"

    return run_page


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text(encoding="utf-8")], ids=lambda p: p.stem
)
def test_page(page, run):
    run(page)


def test_a_stale_output_is_caught(run, tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nx = 1\n```\nProse.\n\n```python\nprint(x + 1)\n```\n\n```text\n3\n```")
    with pytest.raises(AssertionError, match=r"page\.md:6 prints"):
        run(page)

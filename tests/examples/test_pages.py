"""The Python blocks of the README and the manual run, print the text blocks that follow them, and draw the pictures."""

import pytest

from tests.examples.pages import PAGES, lines, refresh, run_examples

# Some examples show a warning of ours. Any other warning is an error.
pytestmark = [
    pytest.mark.filterwarnings("ignore::bctid.DataWarning", "ignore::bctid.InferenceWarning"),
    pytest.mark.usefixtures("scratch"),
]


def check(page):
    for example, line, printed, figure in run_examples(page):
        if example["output"] is not None:
            assert lines(printed) == lines(example["output"]), f"{page.name}:{line} prints\n{printed}"
        if example["picture"]:
            assert figure is not None, f"{page.name}:{line} draws nothing"
            assert (page.parent / example["picture"]).exists()


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text(encoding="utf-8")], ids=lambda p: p.stem
)
def test_page(page):
    check(page)


def test_a_stale_page_is_caught_and_refreshed(tmp_path):
    page = tmp_path / "page.md"
    (tmp_path / "_static").mkdir()
    page.write_text(
        "```python\nimport matplotlib.pyplot as plt\n```\nProse.\n\n```python\nprint(len(plt.plot([1, 2])))\n```\n\n"
        "```text\n3\n```\n\n![A line](_static/line.png)\n"
    )
    with pytest.raises(AssertionError, match=r"page\.md:6 prints"):
        check(page)
    refresh(page)
    check(page)

"""The words by which "Troubleshooting" tells a reader to find a message are still in the package."""

import ast
import re
from pathlib import Path

import bctid
from tests.examples.pages import ROOT


def test_each_quoted_phrase_is_in_a_message():
    page = (ROOT / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    phrases = re.findall(r"\*\*(.+?)\*\*", "\n".join(line for line in page.splitlines() if line.startswith("|")))
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in Path(bctid.__file__).parent.rglob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    texts = "\n".join(str(n.value) for n in nodes if isinstance(n, ast.Constant) and n not in docstrings).lower()
    assert phrases
    assert [phrase for phrase in phrases if phrase.lower() not in texts] == []

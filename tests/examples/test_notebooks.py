"""Each notebook runs without a warning, and ends with the sentence that its committed copy shows."""

import os
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def complaints(notebook):
    return [out for out in outputs(notebook) if out.output_type == "error" or out.get("name") == "stderr"]


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def conclusion(notebook):
    return outputs(notebook)[-1].data["text/markdown"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # the kernel draws inline
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    committed, fresh = nbformat.read(path, as_version=4), nbformat.read(path, as_version=4)
    NotebookClient(fresh, timeout=600, resources={"metadata": {"path": str(path.parent)}}).execute()
    assert not complaints(fresh)
    assert not complaints(committed)
    assert figures(fresh) == figures(committed) > 0
    assert conclusion(fresh) == conclusion(committed)

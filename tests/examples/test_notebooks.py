"""Each notebook runs in a copy of its folder, and gives the warnings and the closing sentence that it has stored.

`python -m tests.examples.test_notebooks [NAME ...]` runs the notebooks, and stores their outputs.
"""

import os
import re
import shutil
import sys
import tempfile
import textwrap
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import bctid

FOLDER = Path(__file__).parents[2] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
# Python prints a warning between the path of the kernel's temporary file and a line of that file.
WARNING = re.compile(r"^\S.*?:\d+: (\w+Warning: .*\n)(?:  .*\n)?", re.MULTILINE)
ERASED = re.compile(r"^.*\r", re.MULTILINE)  # a progress bar, which only a slow run draws


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def executed(path):
    notebook = nbformat.read(path, as_version=4)
    # The kernel draws inline, and imports the bctid that this process has.
    env = {**os.environ, "PYTHONPATH": str(Path(bctid.__file__).parents[1])}
    env.pop("MPLBACKEND", None)
    with tempfile.TemporaryDirectory() as elsewhere:
        folder = shutil.copytree(FOLDER, Path(elsewhere) / FOLDER.name)
        client = NotebookClient(notebook, timeout=600, record_timing=False, coalesce_streams=True)
        client.execute(cwd=str(folder), env=env)
    for cell in notebook.cells:
        for output in list(cell.get("outputs", [])):
            if output.get("name") == "stderr":
                output.text = WARNING.sub(r"\1", ERASED.sub("", output.text))
                if not output.text.strip():
                    cell.outputs.remove(output)
            elif output.get("data") == {"text/plain": ""}:  # the place of an automatic bar
                cell.outputs.remove(output)
    return notebook


def complaints(notebook):
    return [line for out in outputs(notebook) if out.get("name") == "stderr" for line in out.text.splitlines()]


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def conclusion(notebook):
    return outputs(notebook)[-1].data["text/markdown"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook(path):
    committed, fresh = nbformat.read(path, as_version=4), executed(path)
    assert all(line.startswith(("DataWarning: ", "InferenceWarning: ")) for line in complaints(fresh))
    assert complaints(fresh) == complaints(committed)
    assert figures(fresh) == figures(committed) > 0
    assert conclusion(fresh) == conclusion(committed)


def test_an_automatic_bar_leaves_nothing_on_stderr():
    pytest.importorskip("tqdm")
    # The module alone, since the package takes seconds to import.
    code = f"""
        import runpy
        progress = runpy.run_path({bctid._progress.__file__!r})
        progress["pulse"].__globals__["DELAY"] = 0
        with progress["watching"]("fit"):
            progress["pulse"](7)
    """
    notebook, shown = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(textwrap.dedent(code))]), []

    class Client(NotebookClient):
        def process_message(self, msg, cell, cell_index):
            shown.append(msg["content"].get("data", {}).get("text/plain", ""))
            return super().process_message(msg, cell, cell_index)

    Client(notebook, timeout=600).execute()
    assert any(text.startswith("fit: 7 steps") for text in shown)
    assert [output.get("data") for output in outputs(notebook)] == [{"text/plain": ""}]


if __name__ == "__main__":
    for path in [FOLDER / f"{name}.ipynb" for name in sys.argv[1:]] or NOTEBOOKS:
        notebook = executed(path)
        nbformat.write(notebook, path)
        print(path.name, *complaints(notebook), sep="\n    ")

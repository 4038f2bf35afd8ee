"""The shape of the package: imports run one way, and the public names are the documented ones."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import bctid

ROOT = Path(bctid.__file__).parent
LAYERS = ["_maths", "_likelihoods", "_engine", "_formula", "_results", "_models", "_tools"]
ANYWHERE = {"_types", "_version", "numpy", "scipy", *sys.stdlib_module_names}
FROM_LAYER = {"_warnings": "_formula", "pandas": "_formula", "statsmodels": "_results"}
FUNCTIONS = """ols wls glm logit probit poisson negativebinomial phreg conditional_logit survreg wrap lms linearity
expand boxcox BoxCoxTransformer select_lambda bccg bct bcpe fit_groups load datasets"""


def imported(path):
    """The layer or the outside package of each import in a file."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = path.relative_to(ROOT).parts[: -node.level] if node.level else ()
            yield (*package, *(node.module or node.names[0].name).split("."))[0]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    below = LAYERS[: LAYERS.index(layer) + 1]
    allowed = {*ANYWHERE, *below, *(name for name, first in FROM_LAYER.items() if first in below)}
    allowed |= {"_formula": {"patsy"}, "_results": {"matplotlib", "tqdm"}, "_tools": {"polars"}}.get(layer, set())
    for path in (ROOT / layer).rglob("*.py"):
        assert set(imported(path)) <= allowed, path


def test_the_extras_are_imported_only_when_used():
    code = "import sys, bctid; assert not {'matplotlib', 'tqdm', 'sklearn', 'dask'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT.parent)


def test_public_names():
    assert set(FUNCTIONS.split()) <= set(bctid.__all__) == {name for name in dir(bctid) if not name.startswith("_")}
    for name in set(bctid.__all__) - set(FUNCTIONS.split()):
        value = getattr(bctid, name)
        results = name.endswith("Results") or name in ("MarginalEffects", "LambdaSelection")
        assert results or issubclass(value, bctid.PowerModel | bctid.BctidWarning), name
    assert all(inspect.getdoc(getattr(bctid, name)) for name in bctid.__all__)

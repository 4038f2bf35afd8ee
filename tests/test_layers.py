"""The shape of the package: imports run one way, and the public names are the documented ones."""

import ast
import graphlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import bctid

ROOT = Path(bctid.__file__).parent
# Lowest first. Each may import those before it.
LAYERS = [
    "_types",
    "_version",
    "_progress",
    "_warnings",
    "_maths",
    "_engine",
    "_data",
    "_terms",
    "_responses",
    "_formula",
    "_rows",
    "_layout",
    "_fit",
    "_tables",
    "_inference",
    "_prediction",
    "_report",
    "_io",
    "_face",
    "_families",
    "_tools",
    "datasets",
    "__init__",
]
# The lowest layer that may use each outside package, or the only one.
FROM_LAYER = {"numpy": "_types", "scipy": "_maths", "pandas": "_data", "statsmodels": "_tables"}
ONLY_IN = {
    "statsmodels": {"_warnings"},
    "patsy": {"_formula", "_tools"},
    "matplotlib": {"_report"},
    "dask": {"_data"},
    "cloudpickle": {"_data"},
    "tqdm": {"_progress"},
    "IPython": {"_progress"},
    "polars": {"_tools"},
}
# These import the modules that a user's own formula names.
IMPORT_BY_NAME = {"_formula.expression", "_formula.portable", "_tools.group_inputs"}
FUNCTIONS = """ols wls glm logit probit poisson negativebinomial phreg conditional_logit survreg wrap lms linearity
expand boxcox BoxCoxTransformer select_lambda select_terms bccg bct bcpe fit_groups pool mixedlm mixedglm
growth_chart load datasets"""


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(parts[:-1] if parts[-1] == "__init__" and len(parts) > 1 else parts)


SOURCES = {module_name(path): path for path in ROOT.rglob("*.py")}


def imports(name, source):
    """What a module imports anywhere in its text: ours by their names, others' with "+" before them.

    An import by a computed name counts as one of the whole package, unless the module is known to need that.
    """
    package = name.split(".") if SOURCES[name].name == "__init__.py" and name != "__init__" else name.split(".")[:-1]
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (absolute(alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield absolute(node.module)
        elif isinstance(node, ast.ImportFrom):
            base = [*package[: len(package) - node.level + 1], *(node.module.split(".") if node.module else ())]
            for alias in node.names:
                inner = ".".join([*base, alias.name])
                yield inner if inner in SOURCES else ".".join(base) or "__init__"
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            if isinstance(node.args[0], ast.Constant) and not node.args[0].value.startswith("."):
                yield absolute(node.args[0].value)
            elif name not in IMPORT_BY_NAME or "__name__" in ast.unparse(node) or "__package__" in ast.unparse(node):
                yield "__init__"


def absolute(name):
    first, _, rest = name.partition(".")
    return rest or "__init__" if first == "bctid" else f"+{first}"


def violations(name, source):
    layer = name.split(".")[0]
    below = LAYERS[: LAYERS.index(layer) + 1]
    for imported in imports(name, source):
        if not imported.startswith("+"):
            allowed = imported.split(".")[0] in below
        else:
            package = imported[1:]
            allowed = package in sys.stdlib_module_names or FROM_LAYER.get(package) in below
            allowed = allowed or layer in ONLY_IN.get(package, ())
        if not allowed:
            yield imported


def test_imports_run_one_way():
    found = {name: list(violations(name, path.read_text(encoding="utf-8"))) for name, path in SOURCES.items()}
    assert not {name: wrong for name, wrong in found.items() if wrong}


@pytest.mark.parametrize(
    "source",
    [
        "from .._face import model",
        "def late():\n    from .._report.summary import summary",
        "if TYPE_CHECKING:\n    from .._face.model import PowerModel",
        "import bctid",
        "from .. import load",
        "def late():\n    return importlib.import_module('bctid._face.storage')",
        "def late():\n    return importlib.import_module('.._face', __package__)",
        "def late():\n    return __import__(__name__.partition('.')[0])",
        "import matplotlib",
    ],
)
def test_an_upward_import_is_caught_however_it_is_hidden(source):
    assert list(violations("_fit.problem", source))


def test_no_modules_import_each_other_in_a_circle():
    graph = {name: set(imports(name, path.read_text(encoding="utf-8"))) for name, path in SOURCES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > len(SOURCES)


def test_our_own_objects_are_never_any():
    for name, path in SOURCES.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.arg) and node.arg in ("fit", "problem", "structure", "sample", "objective"):
                assert ast.unparse(node.annotation) != "Any", f"{name}, line {node.lineno}"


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

"""Files that released versions saved. They are never remade: a failure here calls for a migration."""

import json
from pathlib import Path

import numpy as np
import pytest

import bctid
from bctid._face.registry import MODELS
from bctid._io import container
from tests.saved.models import numbers

SAVED = Path(__file__).parents[1] / "saved"
FILES = sorted(SAVED.glob("v*/*.bctid"))
NEED_ROWS = {"resid", "loglike"}


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_file_opens_whole(path):
    expected = json.loads(path.with_name(f"{path.name.split('.')[0]}.json").read_text())
    results, with_data = bctid.load(path), "no_data" not in path.name
    assert list(results.params.index) == expected.pop("names")
    found = numbers(results, with_data)
    for name in expected.keys() - (set() if with_data else NEED_ROWS):
        # With the rows, the tests of nonlinearity are refitted, so they agree to the solver's tolerance.
        refitted = with_data and name in ("nonlinearity", "null_deviance", "llnull")
        wanted = np.array(expected[name], dtype=float)
        np.testing.assert_allclose(found[name], wanted, rtol=1e-4 if refitted else 1e-7, atol=1e-10, err_msg=name)
    assert results.params.index[-1] in results.summary().as_text()
    if with_data:
        assert results.model.fit().llf == pytest.approx(results.llf, abs=1e-6)


def test_every_version_and_kind_of_model_has_a_file():
    assert {path.parent.name for path in FILES} == {f"v{n}" for n in range(1, container.VERSION + 1)}
    assert set(container.MIGRATIONS) == set(range(1, container.VERSION))
    latest = SAVED.glob(f"v{container.VERSION}/*.no_data.bctid")
    assert {type(bctid.load(path).model).__name__ for path in latest} == MODELS.keys()

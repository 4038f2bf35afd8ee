import shutil

import matplotlib.pyplot as plt
import pytest

from tests.support import DATA


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty working directory, but for a copy of tests/data, so that an example leaves no file behind."""
    shutil.copytree(DATA, tmp_path / "tests" / "data")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")

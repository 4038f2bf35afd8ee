import matplotlib.pyplot as plt
import pytest


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty working directory, so that an example reads no file of the checkout's and leaves none behind."""
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")

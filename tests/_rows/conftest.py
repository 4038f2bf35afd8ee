import pytest

from bctid._rows import census


@pytest.fixture
def few_stand_ins(monkeypatch):
    from .partitioned import STAND_INS

    monkeypatch.setattr(census, "SIZE", STAND_INS)


@pytest.fixture
def one_thread(few_stand_ins):
    with pytest.importorskip("dask").config.set(scheduler="synchronous"):
        yield

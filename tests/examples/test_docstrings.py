"""The docstrings' examples give what they show. They may use `bctid`, `np` and `pd` without importing them."""

import doctest
import importlib
import pkgutil

import numpy as np
import pandas as pd
import pytest

import bctid


def examples():
    """Each docstring with examples, once: in the public names, which include instances, and in every module."""
    modules = [importlib.import_module(found.name) for found in pkgutil.walk_packages(bctid.__path__, "bctid.")]
    owners = [(name, getattr(bctid, name)) for name in bctid.__all__] + [(m.__name__, m) for m in (bctid, *modules)]
    tests = {}
    for name, owner in owners:
        for test in doctest.DocTestFinder().find(owner, name, globs={"bctid": bctid, "np": np, "pd": pd}):
            if test.examples:
                tests.setdefault(test.docstring, test)
    return list(tests.values())


@pytest.mark.parametrize("test", examples(), ids=lambda test: test.name)
def test_docstring(test, scratch):
    report = []
    outcome = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE).run(
        test, out=report.append
    )
    assert not outcome.failed, "".join(report)

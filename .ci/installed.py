"""Run from outside the checkout, where only bctid and its required packages are installed. Takes the wheel's path."""

import sys
import zipfile

import bctid

assert "site-packages" in bctid.__file__
assert all(name.startswith("bctid") and "/test" not in name for name in zipfile.ZipFile(sys.argv[1]).namelist())

fit = bctid.ols("Volume ~ bt(Girth) + Height", bctid.datasets.load("trees")).fit()
assert fit.converged and "bt(Girth).power" in str(fit.summary())
try:
    fit.plot_partial("Girth")
except ImportError as error:
    assert "'plot'" in str(error)
else:
    raise AssertionError("matplotlib should be absent")
print("installed and working")

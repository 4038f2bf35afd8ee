"""R's numbers for the normal family, from tests/reference/normal_family.R, and the data behind them."""

import json

import pandas as pd

from tests.support import REFERENCE_FOLDER

R = json.loads((REFERENCE_FOLDER / "normal_family.json").read_text())
DATA = pd.DataFrame(R["data"])

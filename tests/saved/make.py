"""Write the saved models of the present format, which every later release must open.

From the repository's root: python -m tests.saved.make [FOLDER]. Files that exist are never replaced.
"""

import json
import sys
import warnings
from pathlib import Path

import bctid
from bctid._io.container import VERSION
from tests.saved.models import MODELS, fit, numbers


def main(folder):
    folder.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", bctid.DataWarning)  # one model has an aliased column
    for name in (name for name in MODELS if not (folder / f"{name}.json").exists()):
        results = fit(name)
        assert results.converged, name
        results.save(folder / f"{name}.bctid")
        results.save(folder / f"{name}.no_data.bctid", remove_data=True)
        found = {key: [repr(value) for value in values] for key, values in numbers(results, True).items()}
        lines = [f"{json.dumps(key)}: {json.dumps(values)}" for key, values in found.items()]
        text = ",\n".join([f'"names": {json.dumps(list(results.params.index))}', *lines])
        (folder / f"{name}.json").write_text(f"{{\n{text}\n}}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent / f"v{VERSION}")

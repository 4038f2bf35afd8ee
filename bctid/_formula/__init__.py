"""From a formula and data to the engine's arrays. The only importer of patsy."""

"""A formula's text, its expressions and its frozen design. The only importer of patsy."""

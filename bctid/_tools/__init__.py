"""Functions built on the models."""

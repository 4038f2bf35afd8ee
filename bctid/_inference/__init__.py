"""Tests, limits and the bootstrap of a fit's parameters."""

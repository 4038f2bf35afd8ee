"""Predictions, effects, margins and curves, with their limits."""

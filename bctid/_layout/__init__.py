"""From a design's columns to the engine's predictors, and from its parameters to the reported ones."""

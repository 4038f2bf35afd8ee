"""Box-Cox tools for a single sample or column, with no model."""

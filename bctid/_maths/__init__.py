"""Power bases, response transformations and distributions. Knows numpy and scipy alone."""

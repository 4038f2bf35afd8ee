"""Models with random effects for groups: `mixedlm` and `mixedglm`."""

"""Log-likelihoods and their derivatives in the linear predictors. Knows numpy and scipy alone."""

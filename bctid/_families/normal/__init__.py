"""`ols` and `wls`: a normal response, perhaps transformed, perhaps censored."""

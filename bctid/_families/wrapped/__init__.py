"""`wrap`: powers in any other statsmodels likelihood model that has one linear predictor."""

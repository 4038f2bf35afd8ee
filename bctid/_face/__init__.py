"""The statsmodels classes that users see: a thin face on `Problem` and `Fit`."""

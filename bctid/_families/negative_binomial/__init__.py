"""`negativebinomial`: counts whose dispersion is estimated with the coefficients."""

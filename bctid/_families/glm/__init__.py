"""`glm`, `logit`, `probit` and `poisson`."""

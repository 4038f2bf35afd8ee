"""The predictor, the Newton solver, the search over powers, profiles and covariances."""

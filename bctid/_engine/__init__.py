"""The predictor, the Newton solver, the search over shapes, profiles and covariances. It knows no model."""

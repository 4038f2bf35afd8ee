"""`pool`, for fits to multiply imputed data."""

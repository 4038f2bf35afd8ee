"""The fitted sample, and the rows to predict for."""

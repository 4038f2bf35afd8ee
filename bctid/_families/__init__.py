"""A folder for each family of models, and what some of them share."""

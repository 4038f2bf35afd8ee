"""A problem, its fit, and the family that gives both their meaning."""

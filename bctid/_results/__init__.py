"""Results classes, and what they report."""

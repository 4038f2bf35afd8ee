"""The caller's tables and columns, and a laboratory's censored results."""

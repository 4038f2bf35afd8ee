"""`select_terms`: which terms belong in a model, and with which powers."""

"""Model classes and their entry functions."""

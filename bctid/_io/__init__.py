"""The saved format, which docs/saved-format.md describes. Its keys are promised, whatever the classes become."""

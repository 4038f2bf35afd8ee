"""The saved format, which docs/saving.md describes. Its keys are promised, whatever the classes become."""

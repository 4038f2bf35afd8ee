"""The format of a saved model, which docs/saving.md describes. Its keys are promised, whatever the classes become."""

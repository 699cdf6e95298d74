"""The exact method for large models, which runs from tables."""

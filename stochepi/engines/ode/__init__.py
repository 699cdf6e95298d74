"""The mean field, and its solver."""

"""Expressions, transitions and the model that they make. No numba, no I/O."""

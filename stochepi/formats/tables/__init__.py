"""Vectors, matrices and series from CSV files."""

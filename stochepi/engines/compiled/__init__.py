"""Code that numba compiles. The cache is keyed on every file here, so an edit takes effect."""

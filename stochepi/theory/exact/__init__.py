"""The master equation: exact answers for a finite population, up to the first extinction."""

"""Fixed steps of binomial draws, in a symmetric order."""

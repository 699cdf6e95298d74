"""Likelihoods and posteriors, by the ODE and by the particle filter."""

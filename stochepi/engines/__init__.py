"""The ODE solver and the compiled stochastic engines, all generated from a Network."""

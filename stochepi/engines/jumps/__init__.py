"""The stochastic engines: one driver, and a folder for each method."""

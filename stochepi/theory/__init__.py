"""What the transitions imply without simulation: R0, branching, equilibria."""

"""SBML, in both directions."""

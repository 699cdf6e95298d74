"""A Point to an SBML file."""

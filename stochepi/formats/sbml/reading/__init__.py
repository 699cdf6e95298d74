"""An SBML file to the tables of a scenario."""

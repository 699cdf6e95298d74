"""SBML to the ordinary scenario document. Nothing past this package knows of SBML."""

"""Other programs' files: text, tables and SBML."""

"""Models whose rates or events repeat. docs/methods/theory.md has the methods."""

"""Models whose rates or events repeat. docs/reference/seasons.md has the methods."""

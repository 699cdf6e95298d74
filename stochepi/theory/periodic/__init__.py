"""Models whose rates or events repeat. docs/seasons.md has the methods."""

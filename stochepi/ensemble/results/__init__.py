"""The dataset: its variables, its archive, and reading it point by point."""

"""The compiled solver: explicit steps for eight parameter sets at once."""

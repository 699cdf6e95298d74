"""Gillespie's direct method, as source that is generated for a small model."""

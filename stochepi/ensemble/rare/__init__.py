"""Chances too small to sample, by multilevel splitting. docs/rare-events.md has the method."""

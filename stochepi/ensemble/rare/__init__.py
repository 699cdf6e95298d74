"""Chances too small to sample, by multilevel splitting. See docs/methods/rare-events.md."""

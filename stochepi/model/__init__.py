"""Transitions, events and groups; the Network that they make, and its Points."""

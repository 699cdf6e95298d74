"""Outcomes, followed at every event."""

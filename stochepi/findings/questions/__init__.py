"""Answers to what a scenario asks: outcomes, policies, uncertainty, and how much is enough."""

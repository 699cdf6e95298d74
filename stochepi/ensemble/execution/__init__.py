"""Batches of realizations: how many, where they run, and how they are kept."""

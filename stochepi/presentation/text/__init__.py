"""Findings as headings and tables."""

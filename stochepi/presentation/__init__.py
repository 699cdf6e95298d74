"""Findings as words, tables, JSON, figures and a page. Nothing is computed here."""

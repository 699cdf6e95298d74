"""The sentences: notes, verdicts and explanations."""

"""The gaps between ensemble and theory, and the evidence for what causes each."""

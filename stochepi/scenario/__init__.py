"""Files and Python values in, one validated and immutable Scenario out."""

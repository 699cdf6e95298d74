"""While the infected are few: reproduction numbers, branching, the threshold."""

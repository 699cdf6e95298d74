"""How an ensemble compares with theory, from its dataset alone."""

"""The language of rates and values: its trees, and all that is done with them."""

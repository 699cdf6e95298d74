"""What every compiled kernel is built from: vector lanes, tables of code, the cache."""

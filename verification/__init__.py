"""The slow statistical suite, run by `make verify`."""

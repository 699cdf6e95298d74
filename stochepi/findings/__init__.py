"""What `analyze` and `compare` find, as typed objects that hold no wording."""

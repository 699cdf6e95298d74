"""Groups and stages written out, so that a model is a plain list of transitions."""

"""Figures of ensembles and of theory. They use no pyplot state, and so need no screen."""

"""Figures. They use no pyplot state, and so need no screen."""

"""Where the ODE can rest, how stably, and how that changes along a parameter."""

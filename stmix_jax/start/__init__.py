"""The search for the posterior's mode, and the normal approximation there."""

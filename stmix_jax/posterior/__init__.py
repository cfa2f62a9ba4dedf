"""Pure functions of a fit: the draws of its effects and distributions, and their measures."""

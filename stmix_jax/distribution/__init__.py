"""The income distribution: one PyTree for the likelihood and the summaries, in NumPy or JAX arrays."""

"""The preview: independent draws from the normal approximation at the start."""

"""New covariates for a finished fit: next year's estimates, and scenarios."""

"""The formula: from its text and the covariates to a design matrix."""

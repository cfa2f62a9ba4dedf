"""One reader for each kind of table: counts, covariates, neighbors, known means."""

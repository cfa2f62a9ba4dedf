"""`IncomeData`, its strict tables and the simulator: everything that comes before a model. No JAX."""

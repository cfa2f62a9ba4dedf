"""Hamiltonian Monte Carlo on the likelihood of the counts."""

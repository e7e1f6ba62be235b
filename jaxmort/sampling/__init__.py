"""Posteriors of laws, by Hamiltonian Monte Carlo."""

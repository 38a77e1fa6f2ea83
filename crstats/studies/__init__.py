"""Simulation models, power and sample size."""

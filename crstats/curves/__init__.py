"""Curves without covariates: incidence, hazards, and incidence under an order."""

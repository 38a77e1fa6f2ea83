"""Incidence, hazards, ordered estimates and bands."""

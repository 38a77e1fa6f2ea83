"""Null laws: arrays in, probabilities out."""

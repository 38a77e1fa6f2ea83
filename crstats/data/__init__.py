"""Samples, risk tables, file readers and bundled data."""

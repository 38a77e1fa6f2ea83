"""Likelihood ratio tests for and against an order of causes."""

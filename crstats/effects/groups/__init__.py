"""Differences between groups, crude and adjusted."""

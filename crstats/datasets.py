"""Bundled data sets. Each call returns a new DataFrame."""

from crstats.data._bundled import aids_trial, hoel, mgus2

__all__ = ["aids_trial", "hoel", "mgus2"]

"""Bundled data sets. Each call returns a new DataFrame."""

from crstats.data._bundled import aids_trial, hoel, mgus2
from crstats.data._two_viruses import simulated_two_viruses
from crstats.data._vaccine_trial import vaccine_trial

__all__ = ["aids_trial", "hoel", "mgus2", "simulated_two_viruses", "vaccine_trial"]

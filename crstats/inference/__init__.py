"""Tests of hypotheses, one file per family."""

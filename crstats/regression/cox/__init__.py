"""Cause-specific Cox models, and the predictions and tests that rest on them."""

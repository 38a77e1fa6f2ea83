"""How good predicted risks are, and the pseudo-values on which their calibration rests."""

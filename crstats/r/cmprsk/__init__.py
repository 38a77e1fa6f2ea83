"""What stands behind ``crstats.cmprsk``: R's conventions for input, iteration, fields and printing."""

"""Design matrices, Cox and Fine–Gray models, and adjusted comparisons."""

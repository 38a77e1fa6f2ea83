"""What every estimate is built from: risk sets, the partial likelihood, influence, limits and bands."""

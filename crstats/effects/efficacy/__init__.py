"""The efficacy of a vaccine against each strain, or along a continuous mark, and whether it differs: sieve analysis."""

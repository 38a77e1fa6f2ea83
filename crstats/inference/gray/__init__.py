"""Gray's test of equal incidence in groups."""

"""One writer for each format. They know a `Grid` and a `Document`, and no statistics."""

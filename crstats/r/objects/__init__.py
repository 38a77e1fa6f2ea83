"""R objects, written to a file or handed to a live R. Every result uses these, so they know no statistics."""

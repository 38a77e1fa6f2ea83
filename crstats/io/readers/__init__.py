"""One reader per family of file formats, and what they share."""

"""Figures, HTML and R objects from plain tables. Knows no statistics."""

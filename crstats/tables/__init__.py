"""The tables of a paper, and the report that holds them."""

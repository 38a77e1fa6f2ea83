"""Limits that turn a wrong choice, such as an ID column as the cause, into a quick refusal."""

MAX_CAUSES = 200
MAX_GROUPS = 1_000
MAX_LEVELS = 500

MAX_BYTES = 1_000_000_000
MAX_COLUMNS = 20_000
# A few bytes of a sparse or compressed file can stand for any number of cells.
BYTES_PER_CELL = 4

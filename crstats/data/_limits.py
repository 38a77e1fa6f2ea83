"""Limits that turn a wrong choice, such as an ID column as the cause, into a quick refusal."""

MAX_CAUSES = 200
MAX_GROUPS = 1_000

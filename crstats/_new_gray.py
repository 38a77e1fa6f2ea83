"""Public names on their way into the package's own list."""

from crstats.inference._logrank import LogRankTest, logrank_test

__all__: list[str] = ["LogRankTest", "logrank_test"]

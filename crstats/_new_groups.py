"""Public names on their way into the package's own list."""

from crstats.effects.groups._cause_test import CauseEffectTest
from crstats.effects.groups._compare import compare_groups
from crstats.effects.groups._result import GroupComparison

__all__ = ["CauseEffectTest", "GroupComparison", "compare_groups"]

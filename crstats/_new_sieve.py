"""Public names on their way into the package's own list."""

from crstats.effects.efficacy._by_cause import efficacy_by_cause
from crstats.effects.efficacy._by_mark import efficacy_by_mark
from crstats.effects.efficacy._cause_result import EfficacyByCause
from crstats.effects.efficacy._mark_check import MarkCheck
from crstats.effects.efficacy._mark_result import EfficacyByMark
from crstats.effects.efficacy._sieve import SieveTest

__all__ = ["EfficacyByCause", "EfficacyByMark", "MarkCheck", "SieveTest", "efficacy_by_cause", "efficacy_by_mark"]

"""Public names on their way into the package's own list."""

from crstats.effects.tipping._result import TippingPoint
from crstats.effects.tipping._tipping import tipping_point

__all__ = ["TippingPoint", "tipping_point"]

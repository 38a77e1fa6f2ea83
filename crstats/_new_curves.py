"""Public names on their way into the package's own list."""

from crstats.curves._follow_up import FollowUp, follow_up
from crstats.curves._survival import EventFreeSurvival, event_free_survival
from crstats.curves._time_lost import TimeLost, time_lost

__all__ = ["EventFreeSurvival", "FollowUp", "TimeLost", "event_free_survival", "follow_up", "time_lost"]

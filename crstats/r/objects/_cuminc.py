"""Incidence curves laid out as R's class ``cuminc``."""

from collections.abc import Sequence

import numpy as np

from crstats._types import Floats
from crstats.r.objects._values import RValue


def cuminc_corners(time: Floats, estimate: Floats, variance: Floats, end: float) -> dict[str, Floats]:
    """A curve given at its jumps, as both corners of each step from time 0 to the end of follow-up."""
    return {
        "time": np.concatenate([[0.0], np.repeat(time, 2), [end]]),
        "est": np.repeat(np.append(0.0, estimate), 2),
        "var": np.repeat(np.append(0.0, variance), 2),
    }


def r_cuminc(
    names: Sequence[str], corners: Sequence[dict[str, Floats]], causes: Sequence[str], tests: Floats | None
) -> RValue:
    """``names`` are "<group> <cause>", with groups varying fastest. ``tests`` is causes × (stat, pv, df)."""
    members: tuple[object, ...] = tuple(corners)
    if tests is not None:
        members += (RValue(tests, {"dimnames": (list(causes), ["stat", "pv", "df"])}),)
        names = [*names, "Tests"]
    return RValue(members, {"names": list(names), "class": ["cuminc"]})

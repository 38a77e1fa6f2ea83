"""A comparison in at most three sentences."""

import numpy as np

from crstats._types import Floats
from crstats.core._aalen_johansen import FEW_FAILURES
from crstats.core._at_risk import first_entry
from crstats.core._readings import MOST_NAMED, by_time
from crstats.display._wording import describe_cause, describe_gap, joined, percent
from crstats.effects.groups._data import Data
from crstats.effects.groups._tables import any_out_of_range
from crstats.effects.groups._wording import Setting


def read(
    setting: Setting, data: Data, time: float, risks: Floats, differences: dict[int, Floats], chosen: tuple[int, ...]
) -> str:
    """``risks`` are groups × causes, and each group's ``differences`` causes × (estimate, lower and upper limit)."""
    if any(first_entry(table) > time for table in data.tables):
        return "The groups are never followed at the same time, so their risks cannot be compared."
    n_causes, reference = len(setting.causes), setting.reference
    ranked = n_causes > 2 and not chosen
    shown = np.argsort(-data.failures.sum(axis=0), kind="stable")[:2].tolist() if ranked else chosen or range(n_causes)
    tables = [data.table] if setting.estimator == "standardized" else data.tables
    sentences: list[str] = []
    for cause in shown:
        base = f"{percent(risks[reference, cause])} for {setting.name(reference)}"

        def gap(group: int, cause: int = cause) -> str:
            estimate, low, high = differences[group][cause]
            return describe_gap(estimate, low, high, setting.confidence_level)

        if len(setting.groups) == 2:
            (other,) = setting.others
            size = (
                f"{percent(risks[other, cause])} for {setting.name(other)} against {base}, a difference of {gap(other)}"
            )
        elif len(setting.groups) <= MOST_NAMED:
            gaps = joined(f"{gap(at)} for {setting.name(at)}" for at in setting.others)
            size = f"{base}, and differs from that by {gaps}"
        else:
            low, *_, high = sorted(setting.others, key=risks[:, cause].__getitem__)
            size = (
                f"{base}, and the differences of the {len(setting.others)} other groups from that range from "
                f"{gap(low)} for {setting.name(low)} to {gap(high)} for {setting.name(high)}"
            )
        opening = f"{by_time(tables, setting.time_name, time)}, {setting.adjustment}, the risk"
        rank = ", the next most frequent," if sentences else f", the most frequent of the {n_causes:,} causes,"
        subject = f"{'That' if sentences else opening} of {describe_cause(setting.causes[cause])}{rank * ranked}"
        fewest = data.failures_by(range(data.n_groups), np.array([time]))[:, cause].min()
        doubt = ", though so few such failures in a group make the limits rough" * bool(fewest < FEW_FAILURES)
        doubt = doubt if fewest else ", though a group has had no such failure yet, which leaves its risk uncertain"
        if any_out_of_range(risks)[cause]:
            size, doubt = "not given, since a doubly robust estimate of it lies outside 0% to 100%", ""
        sentences.append(f"{subject} is {size}{doubt}.")
    return " ".join([*sentences, setting.caution])

"""The long tables of a comparison."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crstats._errors import UndefinedError, listing, warn
from crstats._types import Floats, Mask, Seed
from crstats.core._aalen_johansen import FEW_FAILURES
from crstats.core._at_risk import FEW_AT_RISK, first_entry
from crstats.core._curves import label_index
from crstats.core._estimate import Band
from crstats.core._grouped import counts_at
from crstats.core._steps import past_end
from crstats.display._wording import cause_name, describe_cause, describe_time, joined
from crstats.effects.groups._contrasts import Contrast
from crstats.effects.groups._moments import Engine, Moments
from crstats.effects.groups._wording import Setting

_MOST_NAMED = 4
OUT_OF_RANGE = "That happens when failures are few or the groups overlap poorly."


def contrasts_of(engine: Engine, setting: Setting, kind: str, groups: Sequence[int] | None = None) -> list[Contrast]:
    every = range(len(setting.groups)) if kind == "incidence" else setting.others
    return [Contrast(engine, kind, group, setting.reference) for group in every if groups is None or group in groups]


def start_of(setting: Setting, contrast: Contrast) -> float:
    """From when the contrast is known. The Cox models' baselines rest on all groups together."""
    data = contrast.engine.data
    tables = [data.table] if setting.estimator == "standardized" else [data.tables[at] for at in contrast.groups]
    return max(map(first_entry, tables))


def unseen(setting: Setting, contrast: Contrast, times: Floats) -> Mask:
    """Where a group has no failure to show its uncertainty, as causes × times. A Cox model borrows later ones."""
    data = contrast.engine.data
    if setting.estimator == "standardized":
        return np.repeat(data.failures[contrast.groups].min(axis=0)[:, None] == 0, len(times), axis=1)
    return data.failures_by(contrast.groups, times).min(axis=0) == 0


def any_out_of_range(risks: Floats) -> Mask:
    """Along the first axis, beyond rounding."""
    return np.abs(risks - 0.5).max(axis=0) > 0.5 + 1e-9


def impossible(contrast: Contrast, moments: Moments, period: float = 0.0) -> Mask:
    """Where a doubly robust risk is below 0 or above 1, as causes × points."""
    return any_out_of_range(moments.value[contrast.groups] / (period or 1.0))


def trusted_columns(
    setting: Setting, contrast: Contrast, times: Floats, moments: Moments, period: float = 0.0
) -> dict[str, Floats]:
    columns = contrast.columns(moments, setting.confidence_level, period=period)
    void = unseen(setting, contrast, times) | impossible(contrast, moments, period)
    judged = {"conf_low", "conf_high", "p_value"}
    return {name: np.where(void, np.nan, each) if name in judged else each for name, each in columns.items()}


def warn_of_weak_cells(
    setting: Setting, contrasts: Sequence[Contrast], times: Floats, moments: Moments, *, of_time: bool = False
) -> None:
    """Of differences and ratios that rest on few failures, and of estimates that no risk could have."""
    few: dict[str, None] = {}
    absurd: dict[str, None] = {}
    for contrast in contrasts:
        known = ~past_end(times, contrast.end)
        period = (times[0] - start_of(setting, contrast)) * of_time
        for cause in np.flatnonzero((impossible(contrast, moments, period) & known).any(axis=1)):
            absurd[describe_cause(setting.causes[cause])] = None
        failures = contrast.engine.data.failures_by(contrast.groups, times)
        weak = (failures < FEW_FAILURES) & failures.any(axis=0) & known & (contrast.kind != "incidence")
        for at, cause in np.argwhere(weak.any(axis=2)):
            when = describe_time(setting.time_name, times[weak[at, cause]].max())
            few[f"{describe_cause(setting.causes[cause])} with {setting.name(contrast.groups[at])} by {when}"] = None
    if few:
        named = "; ".join(list(few)[:_MOST_NAMED]) + "; and more" * (len(few) > _MOST_NAMED)
        warn(
            f"There are fewer than {FEW_FAILURES} failures from {named}. Those limits and p-values are rough, and are "
            "left out where a group has no failure to show its uncertainty."
        )
    if absurd:
        warn(f"A doubly robust risk of {joined(absurd)} lies outside 0 to 1, so it has no limits. {OUT_OF_RANGE}")


def table_at(setting: Setting, contrasts: Sequence[Contrast], times: Floats, moments: Moments) -> pd.DataFrame:
    blocks = []
    for contrast in contrasts:
        unknown = past_end(times, contrast.end) | (times < start_of(setting, contrast))
        columns = trusted_columns(setting, contrast, times, moments)
        columns = {name: np.where(unknown, np.nan, each) for name, each in columns.items()}
        if contrast.kind == "incidence":
            columns["n_risk"] = counts_at(contrast.engine.data.tables[contrast.group].heads, times)["n_risk"]
        blocks.append((contrast, range(len(setting.causes)), {"time": times} | columns))
    return long_table(setting, blocks)


def warn_past_follow_up(engine: Engine, setting: Setting, times: Floats) -> None:
    if (late := past_end(times, engine.ends.min())).any():
        ended = past_follow_up(engine, setting, range(len(setting.groups)))
        first = describe_time(setting.time_name, times[late].min())
        warn(f"{ended}, so what rests on that group is missing from {first} on.")


def past_follow_up(engine: Engine, setting: Setting, groups: Sequence[int]) -> str:
    first = min(groups, key=engine.ends.__getitem__)
    return f"The follow-up of {setting.name(first)} ends at {describe_time(setting.time_name, engine.ends[first])}"


def table_of_time_lost(
    setting: Setting, contrasts: Sequence[Contrast], horizon: float, moments: Moments
) -> pd.DataFrame:
    blocks = []
    for contrast in contrasts:
        columns = trusted_columns(
            setting, contrast, np.array([horizon]), moments, horizon - start_of(setting, contrast)
        )
        if contrast.kind != "incidence":
            columns |= {
                "group_time_lost": moments.value[contrast.group],
                "reference_time_lost": moments.value[setting.reference],
            }
        blocks.append((contrast, range(len(setting.causes)), {"horizon": np.array([horizon])} | columns))
    return long_table(setting, blocks)


def find_bands(
    setting: Setting,
    contrasts: Sequence[Contrast],
    causes: Sequence[int],
    interval: tuple[float, float],
    n_resamples: int,
    rng: Seed,
    *,
    joint: bool = False,
) -> dict[tuple[int, int], Band]:
    bands: dict[tuple[int, int], Band] = {}
    for contrast in contrasts:
        support = contrast.support(pooled=setting.estimator == "standardized")
        found = contrast.estimate.bands(
            support, interval, setting.confidence_level, n_resamples, rng, causes if joint else None
        )
        bands |= {(contrast.group, cause): found[cause] for cause in causes}
    if doubtful := [
        f"{cause_name(setting.causes[cause])} in {setting.name(group)}"
        for (group, cause), band in bands.items()
        if not band.reliable
    ]:
        warn(
            f"The band may cover less often than stated for {listing(doubtful)}: it needs {support.fewest} failures "
            f"in each group, and then {FEW_AT_RISK} subjects still at risk within the interval."
        )
    return bands


def table_of_bands(
    setting: Setting, contrasts: Sequence[Contrast], bands: Mapping[tuple[int, int], Band]
) -> pd.DataFrame:
    by_group = {contrast.group: contrast for contrast in contrasts}
    table = long_table(setting, ((by_group[group], [cause], band.columns) for (group, cause), band in bands.items()))
    if table.empty:
        raise UndefinedError(
            f"There is no band in this interval: a band needs failures, and {FEW_AT_RISK} subjects at risk in each "
            "group. Use the tables at given times elsewhere."
        )
    return table


def long_table(setting: Setting, blocks: Iterable[tuple[Contrast, Sequence[int], Mapping[str, Any]]]) -> pd.DataFrame:
    """Each block's columns broadcast to its causes × the values of its first column."""
    parts = []
    for contrast, causes, columns in blocks:
        shape = len(causes), len(next(iter(columns.values())))
        keys = dict(zip(("group", "reference"), contrast.groups, strict=False)) | {"cause": np.reshape(causes, (-1, 1))}
        parts.append({name: np.broadcast_to(values, shape).ravel() for name, values in {**keys, **columns}.items()})
    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    labels = {"group": setting.groups, "reference": setting.groups, "cause": setting.causes}
    return pd.DataFrame(
        {name: label_index(labels[name]).take(each) if name in labels else each for name, each in table.items()}
    )

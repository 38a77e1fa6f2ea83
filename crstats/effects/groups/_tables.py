"""The long tables of a comparison."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crstats._errors import UndefinedError, listing, warn
from crstats._types import Floats, Seed
from crstats.core._at_risk import FEW_AT_RISK
from crstats.core._curves import label_index
from crstats.core._estimate import Band
from crstats.core._grouped import counts_at
from crstats.core._steps import past_end
from crstats.display._wording import cause_name, describe_time
from crstats.effects.groups._contrasts import Contrast
from crstats.effects.groups._moments import Engine, Moments
from crstats.effects.groups._wording import Setting


def contrasts_of(engine: Engine, setting: Setting, kind: str, groups: Sequence[int] | None = None) -> list[Contrast]:
    every = range(len(setting.groups)) if kind == "incidence" else setting.others
    return [Contrast(engine, kind, group, setting.reference) for group in every if groups is None or group in groups]


def table_at(setting: Setting, contrasts: Sequence[Contrast], times: Floats, moments: Moments) -> pd.DataFrame:
    blocks = []
    for contrast in contrasts:
        unknown = past_end(times, contrast.end)
        columns = {
            name: np.where(unknown, np.nan, each)
            for name, each in contrast.columns(moments, setting.confidence_level).items()
        }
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
        columns = contrast.columns(moments, setting.confidence_level, of_time=True)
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

"""Whether the groups can be compared: balance, overlap, and the caveats of each estimator."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crstats._errors import UndefinedError, listing, plural, warn
from crstats._types import Floats, Label
from crstats.core._at_risk import first_entry
from crstats.core._balance import Moments
from crstats.core._curves import label_index
from crstats.core._steps import step_values
from crstats.display._wording import describe_cause, describe_group, describe_time, joined, percent
from crstats.effects.groups._data import Data, Selected
from crstats.effects.groups._models import OutcomeModel
from crstats.effects.groups._propensity import Propensity
from crstats.io._labels import Encoded
from crstats.regression._coefficients import too_few_failures

BALANCED = 0.1  # the customary bound on a standardised difference
N_BINS = 25
# A propensity is near 0 below this part of the group's share: 1% for two groups of one size.
_NEAR_ZERO = 1 / 50
_NOTABLE_SHARE = 0.01
_HEAVY_SHARE, _HEAVY_RATIO = 0.1, 10  # of a group's weight in one subject, and that over the mean
_COARSE_HAZARD = 0.2
_DRIFT_LEVEL = 0.01
_MOST_LISTED = 3


@dataclass(frozen=True)
class Diagnostics:
    balance: pd.DataFrame
    overlap: pd.DataFrame
    histograms: Floats | None  # the shares of each group in bins of each propensity: groups × propensities × bins


def diagnose(selected: Selected, reference: int, propensity: Propensity | None) -> Diagnostics:
    data, labels = selected.data, label_index(selected.groups.labels)
    group, first = data.group[data.first], data.first
    weight = np.ones(len(group)) if data.rows.weight is None else data.rows.weight[first]
    counts = np.ones(len(group)) if data.rows.counts is None else data.rows.counts[first]
    weighted = None if propensity is None else weight * propensity.weights[first]

    def moments(values: Floats | Encoded, weights: Floats) -> Moments:
        if isinstance(values, Encoded):
            return Moments.of_levels(values.codes[first], len(values.labels), group, data.n_groups, weights, counts)
        return Moments.of_numbers(values[first], group, data.n_groups, weights, counts)

    before = {name: moments(values, weight) for name, values in selected.covariates.items()}
    after = {} if weighted is None else {name: moments(each, weighted) for name, each in selected.covariates.items()}
    lines = [
        (
            labels[at],
            labels[reference],
            name,
            crude.difference(at, reference),
            after[name].difference(at, reference, crude) if after else np.nan,
        )
        for at in range(data.n_groups)
        for name, crude in before.items()
        if at != reference
    ]
    balance = pd.DataFrame(lines, columns=["group", "reference", "term", "before", "after"])
    names = ["group", "n", "n_effective", "propensity_min", "propensity_median", "propensity_max", "largest_share"]
    if propensity is None or weighted is None:
        return Diagnostics(balance, pd.DataFrame(columns=names), None)

    spreads, histograms = [], []
    for at, label in enumerate(labels):
        own, chances = (inside := group == at), propensity.chances[:, first][:, inside]
        mass, total = (weight * counts)[own], weighted[own] @ counts[own]
        quantiles = np.quantile(chances[at], [0, 0.5, 1], weights=mass, method="inverted_cdf")
        effective = total**2 / (weighted[own] ** 2 @ counts[own])
        spreads.append((label, int(counts[own].sum()), effective, *quantiles, weighted[own].max() / total))
        histograms.append([np.histogram(each, N_BINS, (0, 1), weights=mass / mass.sum())[0] for each in chances])
    return Diagnostics(balance, pd.DataFrame(spreads, columns=names), np.array(histograms))


def check_overlap(selected: Selected, propensity: Propensity | None, found: Diagnostics, estimator: str) -> list[str]:
    """Warn where some subjects have no like in another group. Without a propensity there can be no weights."""
    data, weighs = selected.data, estimator != "standardized"
    remedy = "Merge levels, leave out a covariate, or keep to the subjects who could have been in any group."
    rests = (
        "the weights are unstable, and the limits may be too narrow" if weighs else "the result rests on extrapolation"
    )
    gaps = list(_absent_levels(selected))
    absent = "; ".join(gaps[:_MOST_LISTED]) + f"; and {len(gaps) - _MOST_LISTED:,} more" * (len(gaps) > _MOST_LISTED)
    if propensity is None:
        problem = absent or "the covariates tell the group of some subjects for certain"
        if weighs:
            raise UndefinedError(
                f"adjust_for: {problem}. So some propensities are 0 or 1, and no weights can balance the groups. "
                f"{remedy}"
            )
        return [warn(f"The groups do not overlap: {problem}. So {rests}. {remedy}")]
    notes = [warn(f"The groups do not overlap fully: {absent}. So {rests}. {remedy}")] if gaps else []
    bounds = _NEAR_ZERO * np.bincount(data.group, data.share)
    unlikely = (propensity.chances < bounds[:, None]) @ data.share
    if unlikely.max() >= _NOTABLE_SHARE:
        at = int(unlikely.argmax())
        notes.append(
            warn(
                f"Propensities are near 0 or 1: {percent(unlikely[at])} of the subjects have a chance below "
                f"{100 * bounds[at]:.2g}% of being in {_named(selected, at)}. So {rests}. See .overlap. {remedy}"
            )
        )
    largest = found.overlap["largest_share"].to_numpy()
    heavy = (largest > _HEAVY_SHARE) & (largest * found.overlap["n"].to_numpy() > _HEAVY_RATIO)
    if weighs and heavy.any():
        at = int((largest * heavy).argmax())
        why = "Propensities are near 0 or 1" + ", or sampling weights are large" * (data.rows.weight is not None)
        notes.append(
            warn(
                f"{why}: one subject carries {percent(largest[at])} of the weight of "
                f"{_named(selected, at)}. So {rests}. See .overlap. {remedy}"
            )
        )
    return notes


def note_imbalance(found: Diagnostics) -> list[str]:
    left = dict.fromkeys(found.balance["term"][found.balance["after"].abs() > BALANCED])
    note = (
        f"After weighting, the standardised difference in {listing(left)} is still above {BALANCED}. See .balance. "
        "Splines or interactions in adjust_for may lessen it."
    )
    return [note] if left else []


def notes_on_absent(data: Data, by: Sequence[Label], groups: Sequence[Label]) -> list[str]:
    """On the causes without failures, in all or in a group."""
    failures, notes = data.failures, []
    if len(absent := np.flatnonzero(~failures.any(axis=0))):
        which = joined(describe_cause(data.causes[cause]) for cause in absent)
        notes.append(f"The rows in use hold no failures from {which}, so those estimates are 0 and have no limits.")
    for at, counts in enumerate(failures):
        if len(absent := np.flatnonzero((counts == 0) & failures.any(axis=0))):
            which = joined(describe_cause(data.causes[cause]) for cause in absent)
            notes.append(
                f"There are no failures from {which} in the group {describe_group(by, groups[at])}, which does not "
                "show that there is no risk. Its uncertainty is missed, so differences have no limits, and ratios are "
                "unknown."
            )
    return notes


def check_groups(selected: Selected) -> list[str]:
    """Warn of groups and causes without failures, and refuse a group that is a single cluster."""
    data = selected.data
    notes = notes_on_absent(data, selected.groups.columns, selected.groups.labels)
    for at, table in enumerate(data.tables):
        if table.rows is not None and table.rows.n_clusters == 1:
            raise UndefinedError(
                f"All of {_named(selected, at)} lies in one cluster of {selected.cohort.columns['cluster']!r}, so a "
                "difference of the groups cannot be told from one of the clusters. Merge groups, or leave out cluster=."
            )
    return list(map(warn, notes))


def check_outcome(selected: Selected, outcome: OutcomeModel, estimator: str) -> list[str]:
    table, size = selected.data.table.heads, outcome.coefficients.shape[1]
    notes = [note for model in outcome.models for note in model.notes]
    for cause in outcome.causes:
        if too_few_failures(count := table.failures[cause].sum(), size):
            notes.append(
                f"For {describe_cause(selected.data.causes[cause])}, the Cox model has {plural(size, 'coefficient')} "
                f"and only {plural(count, 'failure')}. Treat its limits and p-values as rough."
            )
    tied = table.all_failures @ (np.maximum(table.all_failures - 1, 0) / table.at_risk) / table.all_failures.sum()
    if estimator == "standardized" and tied > _COARSE_HAZARD:
        notes.append(
            warn(
                f"The times are coarse: at a typical failure, {percent(tied)} of those at risk fail together. That can "
                'bias a Cox model. Use finer times, or estimator="weighted", which allows any ties.'
            )
        )
    return notes


def check_proportionality(selected: Selected, outcome: OutcomeModel) -> list[str]:
    """A standardised estimate forces one hazard ratio on the groups, which can even reverse a difference."""
    drifting = [
        cause
        for cause, model in zip(outcome.causes, outcome.models, strict=True)
        if model.drift < _DRIFT_LEVEL / len(outcome.causes)
    ]
    if not drifting:
        return []
    which = joined(describe_cause(selected.data.causes[cause]) for cause in drifting)
    return [
        warn(
            f"The groups' hazard ratio of {which} changes over time, but the standardised estimate takes it as "
            'constant. It may then be far off, even in its sign. Use estimator="weighted" or "doubly-robust".'
        )
    ]


def check_starts(selected: Selected) -> list[str]:
    """Warn if some groups' curves have risen before another is followed at all."""
    tables, time_name = selected.data.tables, selected.cohort.time_name
    latest = max(map(first_entry, tables))
    risen = [1 - step_values(table.time, table.survival, np.array([latest]), before=1.0)[0] for table in tables]
    if not latest or max(risen) < _NOTABLE_SHARE:
        return []
    return [
        warn(
            f"Some groups are followed only from {describe_time(time_name, latest)}, when {percent(max(risen))} of "
            f"{_named(selected, int(np.argmax(risen)))} have failed. Their risks cover different periods and cannot "
            f"be compared. Give them one start with sample.landmark({latest!r})."
        )
    ]


def _named(selected: Selected, group: int) -> str:
    return f"the group {describe_group(selected.groups.columns, selected.groups.labels[group])}"


def _absent_levels(selected: Selected) -> Iterator[str]:
    data = selected.data
    for name, values in selected.covariates.items():
        if not isinstance(values, Encoded):
            low, high = values.min(), values.max()
            if not ((values == low) | (values == high)).all():
                continue
            values = Encoded(
                (values == high).astype(np.intp), tuple(int(x) if x == int(x) else float(x) for x in (low, high))
            )
        cells = np.bincount(
            values.codes.astype(np.intp) * data.n_groups + data.group, minlength=len(values.labels) * data.n_groups
        )
        for level, seen in zip(values.labels, cells.reshape(-1, data.n_groups) > 0, strict=True):
            if not seen.all():
                where = (
                    f"only in {_named(selected, int(seen.argmax()))}"
                    if seen.sum() == 1
                    else f"nowhere in {_named(selected, int(seen.argmin()))}"
                )
                yield f"the level {listing([level])} of {name!r} is found {where}"

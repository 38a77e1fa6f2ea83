"""How subjects came into a sample: their weights and clusters, checked and described."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from crstats._errors import InputError, listing, plural, warn
from crstats._types import Floats, Integers, Label
from crstats.data._rows import Rows
from crstats.data._unknown import UnknownCauses
from crstats.io._columns import as_numbers, first_rows

# Weights dominate when the effective sample is below this share of the subjects, or one row holds the second share.
_LEAST_EFFECTIVE_SHARE = 0.1
_LARGEST_ROW_SHARE = 0.2


@dataclass(frozen=True)
class Sampling:
    """What a result must say of the rows behind it. The default is a simple random sample followed from time 0."""

    weights: Label | None = None  # the columns
    cluster: Label | None = None
    n_effective: float = 0.0
    n_clusters: int = 0
    start: float = 0.0  # the earliest entry
    delayed: bool = False
    time_name: str = "time"
    unknown: UnknownCauses | None = None

    @classmethod
    def of(cls, rows: Rows, columns: Mapping[str, Label], time_name: str, unknown: UnknownCauses | None) -> "Sampling":
        first = None if rows.entry is None else rows.per_subject(rows.entry)
        start, delayed = (0.0, False) if first is None else (float(first.min()), bool(first.max() > first.min()))
        named = columns.get("weights"), columns.get("cluster")
        return cls(*named, rows.n_effective, rows.n_clusters, start, delayed, time_name, unknown)


SIMPLE = Sampling()


def read_weights(column: pd.Series) -> Floats:
    weights = as_numbers(column)
    for at_fault, fault in ((weights < 0, "is negative"), (np.isinf(weights), "is infinite")):
        if at_fault.any():
            raise InputError(
                f"Column {column.name!r} {fault} in {first_rows(column, at_fault)}. A sampling weight is a finite "
                "number from 0 up, such as one over the chance of being sampled."
            )
    if (weights == 0).any() and not (weights > 0).any():
        raise InputError(
            f"Column {column.name!r} is 0 wherever it is filled in, as in {first_rows(column, weights == 0)}, so no "
            "subject counts. Check the column, or leave weights= out."
        )
    return weights


def with_mean_weight_one(rows: Rows) -> Rows:
    """The scale of sampling weights means nothing. On this one, masses are of the size of head counts."""
    if rows.weight is None:
        return rows
    weight = rows.weight / rows.weight.max()
    counts = None if rows.counts is None else rows.per_subject(rows.counts)
    return replace(rows, weight=weight / np.average(rows.per_subject(weight), weights=counts))


def canonical_clusters(column: pd.Series, codes: Integers) -> Integers:
    """Codes in the order of the labels, so that random draws by cluster do not depend on the order of the rows."""
    present = np.flatnonzero(codes >= 0)
    first = np.zeros(codes.max(initial=-1) + 1, dtype=np.intp)
    first[codes[present]] = present
    labels = column.take(first)
    order = np.argsort(labels.to_numpy() if labels.dtype.kind in "iuf" else [str(each).strip() for each in labels])
    return np.append(np.argsort(order), -1).astype(np.min_scalar_type(-len(order) - 1)).take(codes)


def require_several_clusters(column: pd.Series, rows: Rows) -> None:
    if rows.n_clusters == 1:
        used = np.isin(np.arange(len(column)), rows.position)
        raise InputError(
            f"Column {column.name!r} holds a single cluster in the rows in use: {first_rows(column, used)}. Errors "
            "come from the differences between clusters. Leave cluster= out to describe this cluster alone."
        )


def weight_notes(column: pd.Series, rows: Rows) -> list[str]:
    """A warning if a few rows carry most of the weight."""
    if rows.weight is None or rows.mass is None:
        return []
    largest = rows.weight.max() / rows.mass.sum()
    if rows.n_effective >= _LEAST_EFFECTIVE_SHARE * rows.n and largest < max(_LARGEST_ROW_SHARE, 5 / rows.n):
        return []
    heaviest = np.argsort(-rows.weight, kind="stable")[:3]
    return [
        warn(
            f"The weights in column {column.name!r} are so uneven that a few rows dominate: the "
            f"{plural(rows.n, 'subject')} count as about {rows.n_effective:,.0f}, and the heaviest alone holds "
            f"{largest:.0%} of the weight (largest at index {listing(column.index[rows.position[heaviest]])}). "
            "Limits and p-values may be too hopeful. Check these weights, or trim them."
        )
    ]

"""Failures whose cause is unknown: how a sample declares them, and the methods that must refuse them."""

import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from types import FrameType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from crstats._errors import InputError, listing, plural, warn
from crstats._types import Floats, Integers, Label
from crstats.data._rows import Rows
from crstats.io._columns import find_column

HOW_TO_DECLARE = "unknown=, which shares such failures among the causes"
DROPPING_BIASES = (
    " If these subjects failed and only the cause is unknown, dropping them can bias the results. Name such "
    f'failures in {HOW_TO_DECLARE}; "" stands for an empty cell.'
)

_UNKNOWN_NAME = re.compile(
    r"\b(unknown|unkown|unk|unkn|undetermined|indeterminate|unascertained|unclassified|unspecified|unsequenced|untyped"
    r"|untype?able|no sequence|failed sequencing"
    r"|not (known|determined|ascertained|sequenced|typed|recorded|available)|missing (cause|type|strain|mark)"
    r"|(cause|type|strain|mark) missing)\b(?! (primary|origin|significance))"
)
_INSTEAD = {
    "gray_test": "compare_groups compares the incidences, and cause_specific_cox the hazards.",
    "logrank_test": "cause_specific_cox tests one cause's hazard, and without cause= this test is for any failure.",
    "fine_gray": "cause_specific_cox predicts incidences, and compare_groups gives adjusted differences in them.",
    "regression_table": 'Its Cox models can: pass model="cox".',
    "event_free_survival": "Leave cause= out for survival free of all causes, or use cumulative_incidence.",
    "ordered_incidence": "cumulative_incidence estimates the curves, and supremum_test tests their order.",
    "ordered_lr_test": "A one-sided supremum_test tests the order of two causes.",
    "independence_test": "supremum_test with interval= compares the causes within periods.",
    "cause_specific_hazard": 'cause_specific_cox(sample, "1").baseline_hazard() gives the cumulative hazards.',
}
_TAUGHT = "cumulative_incidence, supremum_test, cause_specific_cox and compare_groups can."


@dataclass(frozen=True, eq=False)
class Unknown:
    """The sample's declaration. In its rows, such failures have the status after that of the last cause."""

    labels: tuple[Label, ...]  # "" is an empty cell
    depends_on: Any  # a formula, or None
    rows: Rows  # as they were read. The formula learns its knots and levels from their failures
    among: tuple[tuple[Label, ...] | None, ...] = ()  # the causes that each label may be; None is any
    kind: Integers | None = None  # if some are limited: the position of the label, in each such row of the table
    # For a sensitivity analysis: a change in the log odds of each cause, times a factor for each row of the table.
    tilt: tuple[Floats, Floats] | None = None
    arm: Label | None = None  # a covariate of a Cox model whose levels the shares take as groups, however small

    def possible(self, causes: Sequence[Label]) -> list[frozenset[int]]:
        """The positions of the causes that each label may be."""
        return [frozenset(range(len(causes)) if own is None else map(causes.index, own)) for own in self.among]

    def present(self, rows: Rows, n_causes: int) -> list[int]:
        """The positions of the labels that these rows may have."""
        if self.kind is None:
            return list(range(len(self.labels)))
        return np.unique(self.kind.take(rows.position[rows.status > n_causes])).tolist()

    def reach(self, rows: Rows, causes: Sequence[Label]) -> frozenset[int]:
        """The positions of the causes that some of these rows of unknown cause may have had."""
        possible = self.possible(causes)
        return frozenset[int]().union(*(possible[at] for at in self.present(rows, len(causes))))

    def settled(self, rows: Rows, causes: Sequence[Label]) -> Rows:
        """A label that allows one cause alone is that cause."""
        if self.kind is None:
            return rows
        own = [causes.index(each[0]) + 1 if each and len(each) == 1 else len(causes) + 1 for each in self.among]
        status = np.array(own, dtype=rows.status.dtype).take(self.kind.take(rows.position))
        return replace(rows, status=np.where(rows.status > len(causes), status, rows.status))

    def merged(self, causes: Sequence[Label], merged: Iterable[tuple[Label, list[int]]]) -> "Unknown":
        """Once each new label has taken in the causes at its positions."""
        renamed = {causes[at]: new for new, positions in merged for at in positions}
        among: list[tuple[Label, ...] | None] = []
        for label, own in zip(self.labels, self.among, strict=True):
            among.append(now := own and tuple(dict.fromkeys(renamed.get(each, each) for each in own)))
            joining = [old for old, new in renamed.items() if own and now and old not in own and new in now]
            if joining and len(now or ()) > 1:
                raise InputError(
                    f"merge_causes would join {listing(joining)} with only some of the causes that {listing([label])} "
                    f"may be ({listing(own or ())}), and its failures could then not be shared without bias. Merge "
                    "within that list, outside it, or all of it."
                )
        return replace(self, among=tuple(among))


class Limit(NamedTuple):
    """Some failures of unknown cause, and the causes among which they were shared."""

    labels: tuple[Label, ...]
    n: int
    causes: tuple[Label, ...]


@dataclass(frozen=True)
class UnknownCauses:
    """What a result says of them."""

    n: int
    n_failures: int
    terms: tuple[str, ...] | None = None  # of the models, beside time; None where no failure needed a cause
    added: tuple[str, ...] = ()  # those of the terms that the analysis brought
    degree: int = 0  # of the polynomial in time
    by_group: bool = False  # whether groups had polynomials of their own
    varying: tuple[str, ...] = ()  # the covariates whose effects could change with time
    limits: tuple[Limit, ...] = ()  # for all these failures, if some could not have had every cause
    where: str = ""  # such as " in the interval", if only those failures were counted


def check_depends_on(depends_on: Any, unknown: list[Any], columns: pd.Index) -> Any:
    """Text is read as a formula when a method first needs it."""
    if depends_on is None:
        return None
    if not unknown:
        raise InputError("unknown_depends_on= needs unknown=, the labels that mean a failure of unknown cause.")
    if isinstance(depends_on, str):
        if re.fullmatch(r"[^\W\d]\w*", depends_on):
            return [find_column(columns, depends_on, "unknown_depends_on")]
        return depends_on
    if not isinstance(depends_on, list | tuple | pd.Index | np.ndarray):
        raise InputError(
            f'unknown_depends_on must be a formula such as "arm + viral_load", or a list of column names, not '
            f"{type(depends_on).__name__}."
        )
    return [find_column(columns, name, "unknown_depends_on") for name in depends_on]


def unknown_name_notes(column: Label, causes: Iterable[Label]) -> list[str]:
    worded = [cause for cause in causes if not isinstance(cause, int)]
    named = [cause for cause in worded if _UNKNOWN_NAME.search(re.sub(r"[\W_]+", " ", str(cause).lower()))]
    if not named:
        return []
    return [
        warn(
            f"In column {column!r}, {listing(named)} counts as a cause of its own. If it stands for failures whose "
            "cause is unknown, the other causes lack these failures, and that can bias the results. List it in "
            f"{HOW_TO_DECLARE}. If it is a real cause, rename it."
        )
    ]


def refusal(n_unknown: int) -> InputError:
    """For the public function that is running, so that one which was never taught needs no code to refuse."""
    public, name = getattr(sys.modules.get("crstats"), "__all__", ()), "This method"
    frame: FrameType | None = sys._getframe()
    while frame is not None and name not in public:
        if frame.f_globals.get("__name__", "").startswith("crstats.") and frame.f_code.co_name in public:
            name = frame.f_code.co_name
        frame = frame.f_back
    return InputError(
        f"{name} cannot allow for the sample's {plural(n_unknown, 'failure')} of unknown cause (unknown=), and leaving "
        f"such failures out would bias it. {_INSTEAD.get(name, _TAUGHT)}"
    )

"""Failures whose cause is unknown: how a sample declares them, and the methods that must refuse them."""

import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from types import FrameType
from typing import Any

import numpy as np
import pandas as pd

from crstats._errors import InputError, listing, plural, warn
from crstats._types import Floats, Label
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
    rows: Rows  # all that were read, from which the formula learns its knots and levels
    # For a sensitivity analysis: a change in the log odds of each cause, times a factor for each row of the table.
    tilt: tuple[Floats, Floats] | None = None
    arm: Label | None = (
        None  # a covariate of a Cox model whose levels are groups to the shares, with times of their own
    )


@dataclass(frozen=True)
class UnknownCauses:
    """What a result says of them."""

    n: int
    n_failures: int
    terms: tuple[str, ...] | None = None  # of the models, beside time; None where no failure needed a cause
    added: tuple[str, ...] = ()  # those of the terms that the analysis brought
    degree: int = 0  # of the polynomial in time
    by_group: bool = False  # whether groups had polynomials of their own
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
    named = [cause for cause in causes if _UNKNOWN_NAME.search(re.sub(r"[\W_]+", " ", str(cause).lower()))]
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

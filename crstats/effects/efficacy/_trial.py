"""The two arms of a trial, and the tables and phrases that every kind of efficacy shares."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import as_list, check_probability, is_finite
from crstats._errors import InputError, UndefinedError, listing
from crstats._types import Floats, Label
from crstats.core._sandwich import WaldLaw
from crstats.data._cohort import Cohort
from crstats.data._selection import Groups, Use, select
from crstats.display._wording import describe_group, describe_limits, percent
from crstats.formula._formula import Formula, read_formula
from crstats.io._labels import label_position, text_key

_CONTROLS = ("placebo", "control", "sham", "saline", "unvaccinated", "untreated")


@dataclass(frozen=True)
class Trial:
    """What was asked, in the user's labels."""

    arm: Label
    control: Label
    treated: Label
    strata: tuple[Label, ...]
    threshold: float | None
    confidence_level: float

    @property
    def names(self) -> tuple[str, str]:
        """The control comes first, here and in every array by arm."""
        return describe_group([self.arm], self.control), describe_group([self.arm], self.treated)

    @property
    def comparison(self) -> str:
        return f"{self.names[1]} compared with {self.control if isinstance(self.control, str) else self.names[0]}"

    @property
    def level(self) -> str:
        return f"{100 * self.confidence_level:g}%"

    @property
    def tail(self) -> float:
        """The level of a one-sided test that agrees with the limits."""
        return (1 - self.confidence_level) / 2

    @property
    def bar(self) -> str:
        """The threshold, such as "30%"."""
        return f"{100 * (self.threshold or 0):g}%"

    def describe(self, row: Any) -> str:
        """Such as "60.0% (95% CI 45.0% to 71.0%)"."""
        limits = describe_limits(row["conf_low"], row["conf_high"], self.confidence_level, show)
        return f"{show(row['estimate'])} ({limits or 'no limits'})"

    def wald_columns(self, log_ratio: Floats, error: Floats, law: WaldLaw) -> dict[str, Floats]:
        """Efficacy with its limits and tests, from the logarithm of a ratio and its standard error."""
        margin = law.critical(self.confidence_level) * error
        with np.errstate(over="ignore"):
            columns = {
                "estimate": -np.expm1(log_ratio),
                "std_error": np.exp(log_ratio) * error,
                "conf_low": -np.expm1(log_ratio + margin),
                "conf_high": -np.expm1(log_ratio - margin),
                "p_value": law.pvalue(log_ratio / error),
            }
        if self.threshold is not None:
            columns["threshold_p_value"] = law.upper_tail((math.log1p(-self.threshold) - log_ratio) / error)
        return columns


def show(efficacy: float) -> str:
    if math.isnan(efficacy):
        return "unknown"
    return "−∞" if math.isinf(efficacy) else percent(efficacy + 0.0).replace("-", "−")


def in_percent(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its efficacies as text."""
    return table.assign(**{name: table[name].map(show) for name in ("estimate", "conf_low", "conf_high")})


def select_trial(
    given: Cohort, arm: Any, control: Any, strata: Any, threshold: Any, level: Any, covariates: Iterable[Use] = ()
) -> tuple[Cohort, Trial, np.ndarray, Groups]:
    """The complete rows, the question, whether each row is in the treated arm, and the strata."""
    level = check_probability("confidence_level", level)
    if threshold is not None and not (is_finite(threshold) and threshold < 1):
        raise InputError(f"threshold={threshold!r} must be an efficacy below 1: write 0.3 for 30%.")
    if len(as_list(arm)) != 1:
        raise InputError('arm must name the one column that holds the two arms, such as "arm".')
    cohort, (arms, layers), _ = select(given, covariates, arm=arm, strata=strata, limit=None)
    (name,), labels = arms.columns, arms.labels
    if len(labels) < 2:
        raise UndefinedError(f"arm: the rows in use hold only the arm {listing(labels)}, and efficacy needs two.")
    if len(labels) > 2:
        raise InputError(
            f"arm: column {name!r} holds {len(labels):,} arms ({listing(labels, 5)}), and efficacy compares two. "
            "Build the sample from the rows of the control and one other arm, or merge arms."
        )
    if name in layers.columns:
        raise InputError(f"strata names {name!r}, which holds the arms. Name only what was known before them.")
    cohort.require_failures()
    for at, label in enumerate(labels if cohort.rows.cluster is not None else ()):
        if cohort.rows.take(arms.codes == at).n_clusters < 2:
            raise UndefinedError(
                f"All of {describe_group([name], label)} lies in one cluster of {cohort.columns['cluster']!r}, so the "
                "effect of the arm cannot be told from that of the cluster. Each arm needs several clusters."
            )
    if control is None:
        named = [any(word in _CONTROLS for word in re.findall(r"\w+", text_key(label))) for label in labels]
        at = int(named == [False, True])
        if named[0] == named[1] and set(labels) != {0, 1}:
            guess = f"{describe_group([name], labels[0])} was taken as the control, as it comes first. Set control=."
            cohort = cohort.with_warnings([guess])
    else:
        at = label_position(labels, control, "control", "the arms")
    threshold = None if threshold is None else float(threshold)
    return cohort, Trial(name, labels[at], labels[1 - at], layers.columns, threshold, level), arms.codes != at, layers


def read_terms(cohort: Cohort, terms: Any, argument: str) -> Formula:
    try:
        return read_formula([] if terms is None else terms, list(cohort.frame.columns))
    except InputError as error:
        raise InputError(str(error).replace("formula", argument, 1)) from None


def limited_to(cohort: Cohort, causes: Iterable[int]) -> str:
    """The argument that limits a label of unknown cause, which may be these causes and others, to these."""
    assert cohort.unknown is not None
    unknown, wanted = cohort.unknown, set(causes)
    possible, present = unknown.possible(cohort.causes), unknown.present(cohort.rows, len(cohort.causes))
    label = next(unknown.labels[at] for at in present if possible[at] & wanted and possible[at] - wanted)
    return f"unknown={ ({label: [cohort.causes[at] for at in sorted(wanted)]})!r}"


def quoted(name: Label) -> str:
    """A column's name within a formula."""
    return f"`{str(name).replace('`', '``')}`"

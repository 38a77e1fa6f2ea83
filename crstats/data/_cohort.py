"""What a sample holds, as the package's own methods see it."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import as_list, check_named_once, check_pair
from crstats._cached import cached_property
from crstats._errors import InputError, UndefinedError, listing, plural, suggestion, warn
from crstats._types import Label, Mask
from crstats.data._causes import read_causes, without_absent_causes
from crstats.data._checks import (
    check_subjects,
    dropped_note,
    encode_levels,
    read_arrays,
    refuse,
    swap_doubts,
    time_notes,
)
from crstats.data._possible_causes import read_unknown
from crstats.data._risk_table import RiskTable, build_risk_table
from crstats.data._rows import Rows, in_time_order
from crstats.data._sampling import Sampling, require_several_clusters, weight_notes, with_mean_weight_one
from crstats.data._shapes import Reshaped, unused_name
from crstats.data._units import TimeName
from crstats.data._unknown import DROPPING_BIASES, Unknown, UnknownCauses, check_depends_on
from crstats.io._coded import codes_of, with_codes
from crstats.io._columns import find_column
from crstats.io._labels import Encoded, find_label

_NEARLY_ALL, _FEWEST_LOST = 0.9, 3


@dataclass(frozen=True)
class Cohort:
    """The user's table with its checked rows. `Sample` describes the members that it shows."""

    frame: pd.DataFrame
    columns: dict[str, Label]  # by role, such as "time"
    rows: Rows
    causes: tuple[Label, ...]
    censored: tuple[Label, ...]
    codes: dict[Label, Any]
    variable_labels: dict[Label, str]
    outcomes: Collection[Label]  # further columns from which the time and cause were derived
    notes: tuple[str, ...] = ()
    n_dropped: int = 0
    unit: str | None = None
    unknown: Unknown | None = None
    treated: UnknownCauses | None = None  # set once a method has dealt with the failures of unknown cause

    @classmethod
    def read(cls, table: Reshaped) -> "Cohort":
        frame, columns = table.frame, table.columns_in_use()
        roles = {role: column.name for role, column in columns.items()}
        swapped = [*map(warn, swap_doubts(columns["time"], columns["cause"]))]
        declared, file_codes = as_list(table.unknown), table.codes.get(roles["cause"], {})
        depends_on = check_depends_on(table.unknown_depends_on, declared, frame.columns)
        status, censored, hidden = read_causes(columns["cause"], table.censored, declared, file_codes)
        arrays, missing, joined = read_arrays(columns, status.codes)
        blamed = table.blame(missing)
        dropped, notes = reduce(np.logical_or, blamed.values()), [*table.notes, *swapped, *status.notes, *joined]
        if n_dropped := int(np.count_nonzero(dropped)):
            causeless = np.any(blamed.get(roles["cause"], False))
            blank = causeless and not censored
            hint = ' If an empty cause means that no failure was seen, pass censored="".' * bool(blank)
            hint += DROPPING_BIASES * bool(causeless)
            if "id" not in columns:  # a subject's earlier rows are no censorings, and cannot be told yet
                counts = np.nan_to_num(arrays["counts"]) if "counts" in columns else None
                hint += _by_outcome(Rows(arrays["time"], status.codes, np.arange(len(frame)), counts=counts), dropped)
            notes.append(warn(dropped_note(blamed, dropped, frame.index[dropped]) + hint))
        keep = ~dropped & (arrays["counts"] > 0) if "counts" in columns else ~dropped
        if "counts" in columns and not keep.any():
            raise InputError(f"Column {roles['counts']!r} is 0 in every row, so there are no subjects.")
        if "weights" in columns and (weightless := keep & (arrays["weight"] == 0)).any():
            keep = keep & ~weightless
            if not keep.any():
                raise InputError(f"Column {roles['weights']!r} is 0 in every complete row, so no subject counts.")
            notes.append(
                f"Left out {plural(weightless.sum(), 'row')} with a weight of 0 in {roles['weights']!r} "
                f"(index {listing(frame.index[weightless], 5)})."
            )
        causes, rows = status.labels, with_mean_weight_one(in_time_order(arrays, keep))
        notes += time_notes(columns, rows)
        if "id" in columns:
            check_subjects(columns["id"], rows)
        if "cluster" in columns:
            require_several_clusters(columns["cluster"], rows)
        if "weights" in columns:
            notes += weight_notes(columns["weights"], rows)
        if len(rows) < len(frame) and not isinstance(columns["cause"].dtype, pd.CategoricalDtype):
            causes, rows = without_absent_causes(causes, rows)
        described = table.codes, table.variable_labels, table.outcomes
        unknown = None
        if declared:
            unknown, rows = read_unknown(table.unknown, hidden, depends_on, columns["cause"], causes, rows)
        cohort = cls(frame, roles, rows, causes, censored, *described, tuple(notes), n_dropped, table.unit, unknown)
        vars(cohort)["_at_hand"] = table.at_hand  # which a copy with another frame does not inherit
        return cohort

    def __getstate__(self) -> dict[str, Any]:
        """Without the columns at hand, which would be saved a second time."""
        return {name: value for name, value in vars(self).items() if name != "_at_hand"}

    def series(self, name: Label) -> pd.Series:
        """The column of the user's table with exactly this name."""
        return found if (found := vars(self).get("_at_hand", {}).get(name)) is not None else self.frame[name]

    @property
    def n(self) -> int:
        return self.rows.n

    @property
    def time_name(self) -> TimeName:
        return TimeName.of(self.columns["time"], self.unit)

    @cached_property
    def sampling(self) -> Sampling:
        return Sampling.of(self.rows.whole, self.columns, self.time_name, self.treated)

    @cached_property
    def n_unknown(self) -> int:
        """The failures of unknown cause among the rows."""
        rows = self.rows.whole
        return 0 if self.unknown is None else rows.total(rows.status > len(self.causes))

    @property
    def uncounted(self) -> tuple[Label, ...]:
        """The labels in the column of causes that are none."""
        return self.censored + (self.unknown.labels if self.unknown else ())

    def unknown_apart(self) -> "Cohort":
        """For a method to which all failures are alike: those of unknown cause count as one more cause."""
        if self.unknown is None or not self.n_unknown:
            return self
        label = next((each for each in self.unknown.labels if each != ""), unused_name("unknown", self.causes))
        treated = UnknownCauses(self.n_unknown, self.rows.total(self.rows.status > 0))
        return replace(
            self, causes=with_codes([*self.causes, label], codes_of(self.causes)), unknown=None, treated=treated
        )

    def provenance(self) -> dict[str, Any]:
        """The fields that every result takes from its rows, but for the notes."""
        return {"n_dropped": self.n_dropped, "_sampling": self.sampling}

    def refuse_sampling(
        self, method: str, alternative: str, *, roles: Collection[str] = ("weights", "cluster")
    ) -> None:
        """For a method that cannot honour weights or clusters. ``alternative`` is a sentence."""
        if given := [f"{role}={self.columns[role]!r}" for role in roles if role in self.columns]:
            raise InputError(f"{method} cannot allow for the sample's {' and '.join(given)}. {alternative}")

    def refuse_changing_weights(self, method: str) -> None:
        """For a method that needs one weight per subject."""
        if self.rows.weight is not None and "id" in self.columns:
            earlier, later = self.rows.successive
            changes = ~np.isclose(self.rows.weight[earlier], self.rows.weight[later], rtol=1e-12, atol=0)
            at_fault = np.isin(np.arange(len(self.frame)), self.rows.position[[earlier[changes], later[changes]]])
            remedy = f"{method} needs one weight per subject. cause_specific_cox allows weights that change."
            refuse(self.frame[self.columns["weights"]], at_fault, "changes within a subject", remedy)

    @cached_property
    def risk_table(self) -> RiskTable:
        return build_risk_table(self.rows, len(self.causes))

    def overview(self) -> tuple[str, pd.DataFrame]:
        """A headline, and the subjects by outcome."""
        failures, codes, time = self.rows.failures(len(self.causes)).tolist(), codes_of(self.causes), self.rows.time
        causes = [f"{codes[cause]} = {cause}" if cause in codes else str(cause) for cause in self.causes]
        if self.unknown is not None:
            causes.append(f"unknown cause ({listing(self.unknown.labels)})" if self.unknown.labels else "unknown cause")
            failures.append(self.n_unknown)
        censoring = f"censored ({listing(self.censored)})" if self.censored else "censored"
        tally = pd.DataFrame({"outcome": [*causes, censoring], "subjects": [*failures, self.n - sum(failures)]})
        who = plural(self.n, "subject")
        if self.rows.cluster is not None:
            who += f" in {plural(self.rows.n_clusters, 'cluster')}"
        if self.rows.weight is not None:
            who += f" (weighted, with an effective sample size of {self.rows.n_effective:,.0f})"
        span = f"from {time[0]:g} to {time[-1]:g}"
        return (
            f"Sample of {who}, with {f'times {span} {self.unit}' if self.unit else f'{self.time_name} {span}'}",
            tally,
        )

    def cause_position(self, cause: Label, argument: str = "cause") -> int:
        position = find_label(self.causes, cause)
        if position is not None:
            return position
        if find_label(self.censored, cause) is not None:
            problem = "marks censoring in this sample. To study it as a cause, leave it out of censored=."
        elif find_label(self.uncounted, cause) is not None:
            problem = "marks the failures of unknown cause, which are shared among the causes."
        else:
            problem = f"is not a cause in column {self.columns['cause']!r}.{suggestion(cause, self.causes)}"
        raise InputError(f"{argument}: {listing([cause])} {problem} The causes are {listing(self.causes) or 'none'}.")

    def cause_positions(self, causes: Any, argument: str = "causes") -> list[int]:
        positions = [self.cause_position(cause, argument) for cause in as_list(causes)]
        return check_named_once(argument, causes, positions)

    def cause_pair(self, causes: Any) -> tuple[int, int]:
        check_pair(causes, self.causes)
        first, second = self.cause_positions(causes)
        return first, second

    def column(self, name: Label, argument: str) -> pd.Series:
        """A column of the user's table, in the order of ``rows``."""
        return self.frame[find_column(self.frame.columns, name, argument)].take(self.rows.position)

    def encode(self, name: Label, argument: str, limit: int | None) -> Encoded:
        """A column of groups or levels, in the order of the user's table."""
        return encode_levels(self.frame[name], argument, limit, self.codes.get(name))

    def require_failures(self) -> None:
        if not np.count_nonzero(self.rows.status):
            raise UndefinedError(
                f"All rows are censored: column {self.columns['cause']!r} holds no failure. "
                f"Check censored=, which now covers {listing(self.censored)}."
            )

    def require_several_clusters(self, rows: Rows) -> None:
        if "cluster" in self.columns:
            require_several_clusters(self.frame[self.columns["cluster"]], rows)

    def with_notes(self, *notes: str) -> "Cohort":
        new = [note for note in dict.fromkeys(notes) if note not in self.notes]
        return replace(self, notes=(*self.notes, *new)) if new else self

    def with_warnings(self, notes: Iterable[str]) -> "Cohort":
        """Warn of what is not yet in the notes, and add it."""
        return self.with_notes(*(warn(note) for note in dict.fromkeys(notes) if note not in self.notes))

    def without_missing(self, missing: Mapping[Label, Mask]) -> tuple["Cohort", Mask]:
        """Drop, with a warning, the rows that each column's mask marks. Also return which were kept."""
        dropped = np.logical_or.reduce([np.zeros(len(self.rows), bool), *missing.values()])
        if not dropped.any():
            return self, ~dropped
        index = self.frame.index[np.sort(self.rows.position[dropped])]
        cohort = replace(
            self, rows=with_mean_weight_one(self.rows.take(~dropped)), n_dropped=self.n_dropped + len(index)
        )
        cohort = cohort.with_notes(warn(dropped_note(missing, dropped, index) + _by_outcome(self.rows, dropped)))
        self.require_several_clusters(cohort.rows)
        return cohort, ~dropped


def _by_outcome(rows: Rows, dropped: Mask) -> str:
    """What to add if nearly all of the censored are dropped, or of the failures, but many fewer of the others."""
    failed, censored = rows.status > 0, rows.status == 0
    censored[rows.successive[0]] = False
    sides = [(rows.total(side & dropped), rows.total(side)) for side in (censored, failed)]
    for (lost, total), (other_lost, other_total), name, others, bias in (
        (sides[0], sides[1], "censored subjects", "failures", "high"),
        (sides[1], sides[0], "failures", "censored subjects", "low"),
    ):
        nearly_all = lost >= max(_NEARLY_ALL * total, _FEWEST_LOST)
        if nearly_all and other_total and 1 - other_lost / other_total > 2 * (1 - lost / total):
            return (
                f" That takes {'all' if lost == total else f'{lost:,} of the'} {total:,} {name}, but "
                f"{f'only {other_lost:,}' if other_lost else 'none'} of the {others}. So the rows in use are selected "
                f"by their outcome: risks come out too {bias}, and comparisons can be badly biased. Fill in the gaps, "
                "or do without the column that has them."
            )
    return ""

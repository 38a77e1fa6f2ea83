"""What the curves by group and cause have in common: risk tables, their caveats, counts and long tables."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, TypeVar, Unpack

import numpy as np
import pandas as pd

from crstats._arguments import as_list, check_probability
from crstats._errors import InputError, listing, warn
from crstats._resampling import map_on_threads
from crstats._types import Axes, Floats, Label
from crstats.core._at_risk import entry_notes, first_entry, reading_time, round_times
from crstats.core._curves import Curves
from crstats.core._readings import MOST_NAMED, NO_FAILURES, across_causes, across_groups, by_time
from crstats.core._share_model import share_causes
from crstats.core._steps import snap_times
from crstats.core._sums import sums_before
from crstats.core._thin_sampling import sampling_notes
from crstats.data._cohort import Cohort
from crstats.data._group_tables import build_risk_tables
from crstats.data._risk_table import RiskTable
from crstats.data._rows import Rows
from crstats.data._sample import Sample, cohort_of
from crstats.data._selection import Groups, select
from crstats.display._figure import FigureOptions
from crstats.display._palette import MOST_DASHED_GROUPS
from crstats.display._summary import Summary
from crstats.display._wording import describe_cause, describe_limits, time_heading
from crstats.io._labels import label_position, plain_label

_TIMES_WORTH_THREADS = 100_000

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GroupedCurves(Curves):
    """Curves without covariates, from each group's risk table."""

    causes: tuple[Label, ...]
    by: tuple[Label, ...]
    _tables: tuple[RiskTable, ...]

    _QUANTITY: ClassVar[str]  # such as "cumulative hazard"
    _REFERENCES: ClassVar[tuple[str, ...]]

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        cause: Any = None,
        group: Any = None,
        limits: str = "auto",
        **options: Unpack[FigureOptions],
    ) -> "Axes":
        """Draw the curves of some or all causes and groups, and return the axes."""
        return self._draw(ax, limits, self._QUANTITY.capitalize(), options, **self._shown(cause, group))

    def _shown(self, cause: Any, group: Any) -> dict[str, Any]:
        """The options of `_draw` for some causes and groups."""
        return {
            "curves": pick(self.causes, cause, "cause"),
            "groups": pick(self.groups, group, "group"),
            "group_title": str(self.by[0]) if len(self.by) == 1 else "",
        }

    @property
    def _is_grouped(self) -> bool:
        return bool(self.by)

    def _columns(self, group: int, times: Floats | None) -> dict[str, Any]:
        values = self._values(group, times)
        return values | counts_at(self._tables[group].heads, values["time"])

    def _show(self, estimate: float, low: float, high: float) -> str:
        limits = describe_limits(low, high, self.confidence_level, "{:.3g}".format)
        return f"{estimate:.3g}" + (f" ({limits})" if limits else "")

    def _quoted(self, cause: int, time: float) -> Floats:
        """Each group's estimate and limits, which are NaN outside its follow-up."""
        rows = [self._values(group, np.array([time])) for group in range(len(self.groups))]
        values = np.array([[row[name][cause, 0] for name in ("estimate", "conf_low", "conf_high")] for row in rows])
        values[[time < first_entry(table) for table in self._tables]] = np.nan
        return values

    def _summary(self) -> Summary:
        return Summary(
            self._QUANTITY.capitalize(),
            self._read(most_sentences=3),
            self._facts(),
            self._overview(),
            self._assumptions(),
            self._REFERENCES,
        )

    def _time_read(self) -> float:
        return reading_time(self._tables)

    def _read(self, most_sentences: int) -> str:
        """The estimates at a well-followed time. With groups, each cause takes a sentence."""
        failures = self._failure_counts()
        if not failures.any():
            return NO_FAILURES
        time = self._time_read()
        opening = f"{by_time(self._tables, self._time_name, time)}, the {self._QUANTITY}"
        most = most_sentences if self.by else MOST_NAMED
        partial = len(failures) > most
        shown = np.argsort(-failures, kind="stable")[:most].tolist() if partial else list(range(len(failures)))
        values = np.zeros((len(failures), len(self.groups), 3))
        values[shown] = [self._quoted(cause, time) for cause in shown]
        if not self.by:
            which = f", the {most} most frequent of the {len(failures):,} causes" if partial else ""
            return f"{opening} is {across_causes(values[:, 0], self.causes, shown, self._show)}{which}."
        sentences: list[str] = []
        for cause in shown:
            rank = ", the next most frequent," if sentences else f", the most frequent of the {len(failures):,} causes,"
            subject = f"{'That' if sentences else opening} of {describe_cause(self.causes[cause])}{rank * partial}"
            sentences.append(f"{subject} {across_groups(values[cause], self.by, self.groups, self._show)}.")
        return " ".join(sentences)

    def _failure_counts(self) -> Floats:
        return np.sum([table.heads.failures.sum(axis=1) for table in self._tables], axis=0)

    def _facts(self) -> tuple[tuple[str, str], ...]:
        tally = failure_tally(self.causes, self._failure_counts())
        grouping = (("By", ", ".join(map(str, self.by))),) if self.by else ()
        return ("Subjects", f"{sum(table.n for table in self._tables):,}"), ("Failures", tally), *grouping

    def _overview(self) -> pd.DataFrame:
        """One row per curve, with its estimate and limits at a few round times."""
        times = round_times(max(table.time[-1] for table in self._tables))
        long = self.at(times)
        cells = [
            "–" if np.isnan(estimate) else f"{estimate:.3f}" + ("" if np.isnan(low) else f" ({low:.3f}, {high:.3f})")
            for estimate, low, high in long[["estimate", "conf_low", "conf_high"]].to_numpy()
        ]
        wide = long[[key for key in self._KEYS if self.by or key != "group"]].iloc[:: len(times)].reset_index(drop=True)
        wide[[time_heading(self._time_name, time) for time in times]] = np.reshape(cells, (-1, len(times)))
        return wide

    def _assumptions(self) -> tuple[str, ...]:
        late = any(table.entry_time is not None for table in self._tables)
        what = "Censoring and the time of entry are" if late else "Censoring is"
        within = " within each group" if self.by else ""
        return "Subjects are independent.", f"{what} unrelated to the risk of failure{within}."


def failure_tally(causes: Sequence[Label], counts: Floats) -> str:
    return ", ".join(f"{count:,.0f} from {describe_cause(cause)}" for cause, count in zip(causes, counts, strict=True))


def pick(labels: Sequence[Label], wanted: Any, argument: str) -> list[int]:
    """The positions of one or several labels, or of all for None."""
    if wanted is None:
        return list(range(len(labels)))
    positions = [label_position(labels, label, argument, f"the {argument}s") for label in as_list(wanted)]
    if not positions:
        raise InputError(f"{argument}={wanted!r} is empty. Name at least one of {listing(labels)}, or leave it out.")
    return list(dict.fromkeys(positions))


def grouped_fields(
    sample: Sample,
    by: Any,
    confidence_level: float,
    *,
    fixed_groups: bool = False,
    keep_rows: bool = False,
    unknown: Literal["refuse", "share", "apart"] = "refuse",
) -> dict[str, Any]:
    """The fields of `GroupedCurves`. ``fixed_groups`` is for a curve that needs subjects to stay in their group.

    ``keep_rows`` adds ``_rows`` where comparing the groups needs them: under delayed entry, if the tables have none.
    ``unknown`` is that of `cohort_of`.
    """
    cohort, level = cohort_of(sample, unknown=unknown), check_probability("confidence_level", confidence_level)
    cohort, (groups,), _ = select(cohort, by=by)
    shared = share_causes(allow_no_failures(cohort), groups)
    cohort, groups = shared.cohort, shared.groups(groups)
    tables = group_tables(cohort, groups)
    notes = cohort.notes + table_notes(tables, groups.labels if groups.columns else None, cohort.time_name)
    notes += changing_group_notes(cohort.rows, groups) if fixed_groups else ()
    labels: dict[str, Any] = {
        "causes": cohort.causes,
        "groups": groups.labels,
        "by": groups.columns,
        "_time_name": cohort.time_name,
        **group_looks(cohort, groups),
    }
    if keep_rows and len(tables) > 1 and cohort.rows.delayed and not cohort.rows.surveyed:
        labels["_rows"] = tuple(cohort.rows.split(groups.codes, len(tables)))
    return labels | cohort.provenance() | {"confidence_level": level, "_tables": tables, "notes": notes}


def group_looks(cohort: Cohort, groups: Groups) -> dict[str, Any]:
    """The fields of `Curves` that set the legend's title and each group's colour."""
    if len(groups.columns) != 1:
        return {}
    dtype = groups.dtype
    declared = tuple(map(plain_label, dtype.categories)) if isinstance(dtype, pd.CategoricalDtype) else ()
    # Very many would lie along a scale of colours, too close to tell apart.
    declared = declared if len(declared) <= MOST_DASHED_GROUPS else ()
    return {"_group_label": cohort.variable_labels.get(groups.columns[0], ""), "_declared_groups": declared}


def changing_group_notes(rows: Rows, groups: Groups) -> tuple[str, ...]:
    if not rows.change_within_subjects(groups.codes):
        return ()
    message = (
        f"Some subjects change their {listing(groups.columns)} during follow-up. They count in each group in "
        "turn, so a curve is not the incidence of any fixed set of subjects. Group by a value known at entry."
    )
    return (warn(message),)


def table_notes(
    tables: Sequence[RiskTable], labels: Sequence[Label] | None, time_name: str, stop: float = math.inf
) -> tuple[str, ...]:
    """The caveats of delayed entry, clusters and weights, for curves up to ``stop``."""
    notes = entry_notes(tables, labels, interval=(0, stop), time_name=time_name)
    return notes + sampling_notes(tables, labels, stop=stop, time_name=time_name)


def allow_no_failures(cohort: Cohort, causes: Sequence[Label] = ("any cause",)) -> Cohort:
    """If all rows are censored, the sample with a note, and with these causes if it knows of none."""
    if np.count_nonzero(cohort.rows.status):
        return cohort
    if not cohort.causes:
        cohort = replace(cohort, rows=replace(cohort.rows), causes=tuple(causes))
    return cohort.with_notes(
        f"All rows are censored, so the curves are 0 and have no confidence limits. If column "
        f"{cohort.columns['cause']!r} should hold failures, check censored=, which covers {listing(cohort.censored)}."
    )


def group_tables(cohort: Cohort, groups: Groups) -> tuple[RiskTable, ...]:
    """The risk table of each group. Curves and a test of the same groups tend to follow one another, and share them."""
    if len(groups.labels) == 1:
        return (cohort.risk_table,)
    # Like a cached property of the rows, but only for the latest grouping, so that memory does not grow.
    cache = vars(cohort.rows)
    codes, tables = cache.get("_group_tables", ((), ()))
    if codes is not groups.codes and not np.array_equal(codes, groups.codes):
        tables = build_risk_tables(cohort.rows, len(cohort.causes), groups.codes, len(groups.labels))
        cache["_group_tables"] = groups.codes, tables
    return tables


def is_large(tables: Sequence[RiskTable]) -> bool:
    return sum(len(table.time) for table in tables) >= _TIMES_WORTH_THREADS


def map_large(
    function: Callable[[Item], Outcome], items: Sequence[Item], tables: Sequence[RiskTable]
) -> Iterator[Outcome]:
    """``map``, on several threads if the tables are long enough to repay that."""
    return map_on_threads(function, items) if is_large(tables) else map(function, items)


def counts_at(table: RiskTable, times: Floats) -> dict[str, Any]:
    """Who is at risk just before and just after each time, and what happened since the next smaller one."""
    times = snap_times(table.time, times if table.entry_time is None else snap_times(table.entry_time, times))
    order = np.argsort(times, kind="stable")
    through = np.searchsorted(table.time, times[order], side="right")
    totals = {"n_risk": table.at_risk_at(times[order])}
    totals["n_event"] = np.diff(sums_before(table.failures)[:, through], prepend=0.0)
    if table.any_failures is not None:
        totals["n_unknown"] = np.diff(sums_before(table.unknown_failures)[through], prepend=0.0)
    totals["n_censor"] = np.diff(sums_before(table.censored)[through], prepend=0.0)
    gone = sums_before(table.all_failures + table.censored)[through]
    if table.entry_time is None or table.entered is None:
        totals["n_remaining"] = table.n - gone
    else:
        entered = table.entered[np.searchsorted(table.entry_time, times[order], side="right")]
        totals |= {"n_remaining": entered - gone, "n_enter": np.diff(entered, prepend=0.0)}
    as_given = np.argsort(order, kind="stable")
    return {name: counts[..., as_given].astype(np.int64) for name, counts in totals.items()}

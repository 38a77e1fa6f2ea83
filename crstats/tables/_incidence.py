"""The table of cumulative incidences at chosen times."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crstats._arguments import as_list, check_count, check_switch, check_times
from crstats._errors import InputError, UndefinedError, warn
from crstats._progress import watched
from crstats._types import Axes, Floats, Label
from crstats.core._aalen_johansen import Variance
from crstats.core._at_risk import FEW_AT_RISK, first_entry, trusted_until
from crstats.core._curves import shown_at_risk
from crstats.core._grouped import pick
from crstats.core._readings import FROZEN, MOST_NAMED, across_causes, across_groups, by_time, frozen_from
from crstats.curves._incidence import CumulativeIncidence, cumulative_incidence
from crstats.data._risk_table import RiskTable
from crstats.data._sample import Sample, as_sample, cohort_of
from crstats.data._selection import select
from crstats.display._summary import format_pvalue
from crstats.display._wording import cause_name, describe_cause, describe_risk, joined, time_heading
from crstats.inference.gray._test import GrayTest, gray_test
from crstats.tables._grid import Cell, Column, Grid, Marks, Row
from crstats.tables._numbers import MOST_DECIMALS, NONE, between, pvalue_cell, share
from crstats.tables._table import PaperTable, check_title, footnotes_of, sampling_footnotes
from crstats.tables._variables import group_names, read_labels

_MOST_TIMES = 100
_MOST_SENTENCES = 3
_OF_PAIRS = "for pairs of groups"
_NOTES_ON_A_CAUSE = ("The p-value for {} may", "Gray's test is undefined for {},")
_ESTIMATES = ["estimate", "conf_low", "conf_high"]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class IncidenceTable(PaperTable):
    """The result of `incidence_table`.

    `tidy` has a row for each ``cause``, ``group`` and ``time``, with ``estimate``, ``std_error``, ``conf_low``,
    ``conf_high`` and ``n_risk``. The group's subjects ``n``, its failures ``n_event`` over all follow-up and the
    cause's ``p_value`` are repeated.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> cr.incidence_table(sample, 120).tidy()[["cause", "n_event", "estimate"]].round(3)
             cause  n_event  estimate
    0  progression      115     0.064
    1        death      860     0.532
    """

    _curves: CumulativeIncidence
    _test: GrayTest | None
    _causes: tuple[Label, ...]

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the curves from which the table is read, with its p-values, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of `CumulativeIncidence.plot`.
        """
        own: dict[str, Any] = {"cause": list(self._causes), "pvalue": self._test or False}
        return self._curves.plot(ax, **own | options)


@watched
def incidence_table(
    sample: Sample,
    times: ArrayLike,
    by: Any = None,
    *,
    cause: Any = None,
    test: bool = True,
    strata: Any = None,
    confidence_level: float = 0.95,
    variance: Variance = "aalen",
    labels: Mapping[Label, str] | None = None,
    decimals: int = 1,
    title: str | None = None,
) -> IncidenceTable:
    """Tabulate each cause's cumulative incidence at chosen times, by group, with events and Gray's test.

    The numbers are those of `cumulative_incidence` and `gray_test`. A time outside a group's follow-up has no
    estimate, and one with fewer than ten at risk is marked.

    Parameters
    ----------
    sample : Sample
    times : number or list of numbers
        In the sample's unit. They are sorted.
    by : column name or list of them, optional
        Rows with a missing group are dropped with a warning.
    cause : label or list of labels, optional
        The causes to show. All by default.
    test : bool
        Whether to test that the groups have the same incidence. With weights, clusters or delayed entry a robust test
        stands in for Gray's, and the footnote says so.
    strata : column name or list of them, optional
        Strata for the test. The estimates are over all strata.
    confidence_level : float
        Of the confidence limits.
    variance : {"aalen", "greenwood"}
        As in `cumulative_incidence`.
    labels : dict, optional
        What to call the columns in `by` and `strata`. The default is a labelled file's description.
    decimals : int
        Of the percentages.
    title : str, optional
        A heading to show.

    Returns
    -------
    IncidenceTable

    See Also
    --------
    cumulative_incidence, gray_test : The estimates and the test, with their formulas.
    write_report : Put tables and figures into one Word file.

    Notes
    -----
    For the incidence F with the standard error s, and the normal quantile z of the confidence level, the limits are::

        F^exp(± z s / (F log F))

    With clusters, a wider t quantile takes the place of z. The p-value compares whole curves, and not the chosen times.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored", unit="months")
    >>> table = cr.incidence_table(sample.in_units("years"), [5, 10], by="sex")
    >>> table.to_frame().iloc[:3, -2:]
      Cumulative incidence (95% CI): 10 years p-value
    0                                           0.274
    1                          7.4% (5.5–9.7)
    2                          5.5% (4.0–7.4)
    """
    cohort, asked = cohort_of(sample, unknown="share"), np.unique(check_times(times))
    if not (0 < len(asked) <= _MOST_TIMES and np.isfinite(asked).all()):
        raise InputError(f"times must hold from 1 to {_MOST_TIMES} finite times, such as [1, 3, 5].")
    called = read_labels(list(cohort.frame.columns), labels, cohort.variable_labels)
    decimals, test = check_count("decimals", decimals, 0, MOST_DECIMALS), check_switch("test", test)
    if as_list(strata) and not (test and as_list(by)):
        raise InputError("strata= is for the test between groups, which needs by= and test=True. Leave it out.")
    # Selecting first gives the estimates and the test the same rows.
    layering: dict[str, Any] = {"strata": strata, "limit": None} if as_list(strata) else {}
    cohort, (groups, *layers), _ = select(cohort, by=by, **layering)
    sample = as_sample(cohort)
    curves = cumulative_incidence(sample, list(groups.columns), confidence_level=confidence_level, variance=variance)
    causes = pick(curves.causes, cause, "cause")
    by_labels = [called[name] for name in groups.columns]
    grouping = f" by {joined(by_labels)}" if by_labels else ""
    title = check_title(title, f"Cumulative incidence{grouping}")
    notes, gray = list(curves.notes), None
    if test and len(groups.labels) > 1 and cohort.n_unknown:
        notes.append("There are no p-values, as Gray's test cannot allow for unknown causes. See compare_groups.")
    elif test and len(groups.labels) > 1:
        try:
            gray = gray_test(sample, by, strata=strata, variance=variance)
            notes += gray.notes
        except UndefinedError as error:
            notes.append(warn(f"The table has no p-values. {error}"))

    numbers, marks = _numbers(curves, gray, causes, asked), Marks()
    names = group_names(groups, called)
    within = f", stratified by {joined(called[name] for name in layers[0].columns)}" if layers else ""
    method = [
        f"Aalen–Johansen estimates, in which the other causes compete, with {100 * curves.confidence_level:g}% "
        "pointwise confidence intervals (CI) on the log-log scale. Events are counted over all follow-up.",
        f"P-values: {_test_name(gray)}{within}, which compares the whole curves." if gray else "",
        *sampling_footnotes(curves._sampling),
    ]
    rows = _rows(numbers, curves, gray, causes, names, marks, decimals)
    over = (f"Cumulative incidence ({100 * curves.confidence_level:g}% CI)",)
    columns = (
        Column(f"Outcome{grouping}"),
        Column("N"),
        Column("Events"),
        *(Column(time_heading(cohort.time_name, time), over) for time in asked),
        *[Column("p-value")] * bool(gray),
    )
    parts = [curves, *([gray] if gray else [])]
    labelled = [_with(curves, by=by_labels)]
    labelled += [_with(gray, by=by_labels, strata=[called[name] for name in gray.strata])] if gray else []
    hidden = [describe_cause(label) for at, label in enumerate(curves.causes) if at not in causes]
    of_hidden = tuple(opening.format(name) for name in hidden for opening in _NOTES_ON_A_CAUSE)
    caveats = [note for note in notes if not note.startswith(of_hidden)]
    return IncidenceTable(
        _grid=Grid(title, columns, rows, footnotes_of(method, marks, caveats)),
        _numbers=numbers,
        _reading=_read(numbers, curves, gray, causes, by_labels, names),
        _sentences=tuple(each for part in labelled for each in without_pairs(part._methods())),
        _assumptions=tuple(dict.fromkeys(each for part in parts for each in part._summary().assumptions)),
        _references=tuple(dict.fromkeys(each for part in parts for each in part._summary().references)),
        _curves=_with(curves, _group_label=by_labels[0]) if len(by_labels) == 1 else curves,
        _test=gray,
        _causes=tuple(curves.causes[at] for at in causes),
        notes=tuple(dict.fromkeys(notes)),
        n_dropped=cohort.n_dropped,
        _sampling=curves._sampling,
    )


def without_pairs(sentences: Sequence[str]) -> list[str]:
    """Of a test's Methods. Tables and figures have no p-values for pairs of groups."""
    return [each for each in sentences if _OF_PAIRS not in each]


def _with(result: Any, **labels: Any) -> Any:
    """A copy with other labels, for which nothing is estimated again."""
    vars(labelled := copy(result)).update(labels)
    return labelled


def _test_name(test: GrayTest) -> str:
    return "a robust score test in place of Gray's" if test.robust else "Gray's test"


def _numbers(curves: CumulativeIncidence, test: GrayTest | None, causes: list[int], times: Floats) -> pd.DataFrame:
    """In the order of the table: causes × groups × times."""
    shape = len(curves.groups), len(curves.causes), len(times)
    group, cause, time = np.indices(shape).reshape(3, -1)
    table = curves.at(times)[
        ["cause", "group", "time", "estimate", "std_error", "conf_low", "conf_high", "n_risk"]
    ].copy()
    # Before a group's first entry, nothing is known of it.
    unseen = table["time"] < np.array([first_entry(each) for each in curves._tables])[group]
    frozen = table["time"] >= np.array([frozen_from(each) for each in curves._tables])[group]
    table.loc[unseen | frozen, [*_ESTIMATES, "std_error"]] = np.nan
    at_risk = np.array([shown_at_risk(each.heads, times) for each in curves._tables])
    table["n_risk"] = at_risk[group, time].astype(np.int64)
    failures = np.array([each.heads.failures.sum(axis=1) for each in curves._tables])
    table["n"] = np.array([each.n for each in curves._tables])[group]
    table["n_event"] = failures[group, cause].astype(np.int64)
    table["p_value"] = np.nan if test is None else test.pvalue.to_numpy()[cause]
    return table.take(np.arange(len(table)).reshape(shape).swapaxes(0, 1)[causes].ravel()).reset_index(drop=True)


class _Span(NamedTuple):
    """The times that bound what a group's cells can say."""

    start: float
    end: float
    trusted: float  # until then, its weights and clusters support limits
    frozen: float

    @classmethod
    def of(cls, table: RiskTable) -> "_Span":
        return cls(first_entry(table), table.time[-1], trusted_until(table), frozen_from(table))


def _rows(
    numbers: pd.DataFrame,
    curves: CumulativeIncidence,
    test: GrayTest | None,
    causes: list[int],
    groups: list[str],
    marks: Marks,
    decimals: int,
) -> tuple[Row, ...]:
    records = numbers.to_records(index=False).reshape(len(causes), len(groups), -1)
    rows, blank = [], [Cell()] * (2 + records.shape[2])
    tail, spans = [Cell()] * bool(test), list(map(_Span.of, curves._tables))

    def section(label: str, lines: list[list[Cell]], last: list[Cell]) -> None:
        if not curves.by:
            rows.append(Row((Cell(label), *lines[0])))
            return
        rows.append(Row((Cell(label), *blank, *last)))
        rows.extend(Row((Cell(name), *line, *tail), indented=True) for name, line in zip(groups, lines, strict=True))

    for cause, own in zip(causes, records, strict=True):
        lines = [
            [
                Cell(f"{line[0].n:,}"),
                Cell(f"{line[0].n_event:,}"),
                *(_cell(each, span, marks, decimals) for each in line),
            ]
            for line, span in zip(own, spans, strict=True)
        ]
        last = []
        if test:
            pvalue = own[0, 0].p_value
            doubt = "This p-value may be too small: see below." * bool(test._verdicts[cause].doubts)
            last.append(Cell(pvalue_cell(pvalue), marks("There is no test: see below." if np.isnan(pvalue) else doubt)))
        section(cause_name(curves.causes[cause]), lines, last)
    at_risk = [[Cell(), Cell(), *(Cell(f"{each.n_risk:,}") for each in line)] for line in records[0]]
    section("Number at risk", at_risk, tail)
    return tuple(rows)


def _cell(record: Any, span: _Span, marks: Marks, decimals: int) -> Cell:
    if np.isnan(record.estimate):
        outside = "before the first entry" if record.time < span.start else "past the end of follow-up"
        reason = FROZEN if span.frozen <= record.time <= span.end else f"the time is {outside}"
        return Cell(NONE, marks(f"No estimate: {reason}."))
    text, caveats = f"{share(record.estimate, decimals)}%", []
    if record.conf_low < record.conf_high:
        text += f" ({between(share(record.conf_low, decimals), share(record.conf_high, decimals))})"
    elif record.estimate == 0:
        caveats.append("No such event yet, so there is no interval. This does not show that there is no risk.")
    else:
        caveats.append("No interval can be estimated here.")
    if record.n_risk < FEW_AT_RISK:
        caveats.append(
            f"Fewer than {FEW_AT_RISK} subjects are at risk, so the estimate and its interval are unreliable."
        )
    elif record.time > span.trusted:
        caveats.append(
            "Few clusters, or a few heavy weights, make up those at risk, so the interval may be too narrow."
        )
    return Cell(text, marks(*caveats))


def _read(
    numbers: pd.DataFrame,
    curves: CumulativeIncidence,
    test: GrayTest | None,
    causes: list[int],
    by: Sequence[str],
    groups: Sequence[str],
) -> str:
    """The estimates at the latest time with enough at risk in all groups, or else at the best followed."""
    shape = len(causes), len(groups), -1
    records = numbers.to_records(index=False).reshape(shape)
    known, at_risk = ~np.isnan(records.estimate[0]), records.n_risk[0].min(axis=0)
    if not known.any():
        if any(frozen_from(table) <= records.time.max() for table in curves._tables):
            return f"The table has no estimates: {FROZEN}."
        return "None of the times lies within the follow-up, so the table has no estimates."
    trusted = records.time[0, 0] <= min(map(trusted_until, curves._tables))
    at = max(range(len(at_risk)), key=lambda at: (known[:, at].sum(), min(at_risk[at], FEW_AT_RISK), trusted[at], at))
    values = numbers[_ESTIMATES].to_numpy().reshape(*shape, 3)[:, :, at]
    opening = by_time(curves._tables, curves._time_name, records.time[0, 0, at])
    if at_risk[at] < FEW_AT_RISK:
        opening += f", when fewer than {FEW_AT_RISK} are at risk{' in some group' * bool(by)}"
    elif not trusted[at]:
        opening += ", when few clusters or a few heavy weights make up those at risk"
    most, labels = _MOST_SENTENCES if by else MOST_NAMED, [curves.causes[cause] for cause in causes]
    shown, opening = list(range(len(causes))), f"{opening}, the cumulative incidence"
    if cut := len(causes) > most:
        shown = np.argsort(-records.n_event[:, :, 0].sum(axis=1), kind="stable")[:most].tolist()
    show = partial(describe_risk, confidence_level=curves.confidence_level)
    among = f"most frequent of the table's {len(causes):,} causes"
    if not by:
        return f"{opening} is {across_causes(values[:, 0], labels, shown, show)}{f', the {most} {among}' * cut}."
    sentences: list[str] = []
    for cause in shown:
        rank = (", the next most frequent," if sentences else f", the {among},") * cut
        verdict = ""
        if test and not np.isnan(pvalue := records.p_value[cause, 0, 0]):
            doubt = ", which may be too small" * bool(test._verdicts[causes[cause]].doubts)
            verdict = f"; over all follow-up, {_test_name(test)} gives {format_pvalue(pvalue)}{doubt}"
        subject = f"{'That' if sentences else opening} of {describe_cause(labels[cause])}{rank}"
        sentences.append(f"{subject} {across_groups(values[cause], by, groups, show)}{verdict}.")
    return " ".join(sentences)

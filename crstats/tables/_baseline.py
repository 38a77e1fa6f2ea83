"""The table that describes the subjects at entry."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from crstats._arguments import check_choice, check_count, check_switch
from crstats._errors import InputError, listing, plural
from crstats._progress import progress, watched
from crstats._types import Axes, Floats, Integers, Label
from crstats.core._balance import AUSTIN, YANG_DALTON
from crstats.data._cohort import Cohort
from crstats.data._sample import Sample, cohort_of
from crstats.data._selection import Groups, select
from crstats.display._figure import FigureOptions
from crstats.display._references import cite, source
from crstats.display._wording import joined
from crstats.io._labels import Encoded, label_position
from crstats.io._limits import MAX_GROUPS
from crstats.tables._describe import Line, Subjects, describe_levels, describe_number, is_known, moments_of
from crstats.tables._grid import Cell, Column, Grid, Marks, Row, distinct
from crstats.tables._numbers import MOST_DECIMALS, fixed
from crstats.tables._plots import draw_differences, draw_shares
from crstats.tables._table import PaperTable, check_title, footnotes_of, sampling_footnotes
from crstats.tables._variables import Kinds, by_column, find_columns, group_names, read_labels

HYNDMAN_FAN = source(
    "Hyndman, R. J.; Fan, Y.", 1996, "Sample quantiles in statistical packages. The American Statistician 50, 361–365."
)

_STATISTICS = {"median": "median (Q1–Q3)", "mean": "mean (SD)"}
_IN_WORDS = {"median": "the median and quartiles", "mean": "the mean and standard deviation"}
_TIDY = ["variable", "level", "group", "n", "n_missing", "proportion", "median", "q1", "q3", "mean", "sd", "smd"]
_MOST_NAMED = 4


class _Variable(NamedTuple):
    name: Label
    label: str
    statistic: str  # empty for a category
    lines: list[Line]
    missing: list[float]  # in each column
    n_missing: float
    smd: float
    changes: bool  # within some subject


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BaselineTable(PaperTable):
    """The result of `baseline_table`.

    `tidy` has a row for each ``variable``, ``level`` and ``group``, where "Overall" is everybody. ``n`` counts the
    subjects at the level, or with a known number, and ``n_missing`` those without a value. A level has a
    ``proportion``, and a number its ``median``, ``q1``, ``q3``, ``mean`` and ``sd``. Each of a variable's rows repeats
    its standardised difference ``smd``.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> cr.baseline_table(sample, ["age"], by="sex").tidy()[["group", "n", "median"]]
         group     n  median
    0  Overall  1384    72.0
    1        F   631    73.0
    2        M   753    71.0
    """

    _differences: tuple[tuple[str, float], ...]
    _difference_label: str
    _shares: tuple[tuple[str, float], ...]

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw the standardised differences or, without groups, the shares of levels and of missing values.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        if self._differences:
            return draw_differences(ax, self._differences, self._difference_label, options)
        return draw_shares(ax, self._shares, options)


@watched
def baseline_table(
    sample: Sample,
    columns: Any,
    by: Any = None,
    *,
    labels: Mapping[Label, str] | None = None,
    statistic: str | Mapping[Label, str] = "median",
    categorical: Any = None,
    continuous: Any = None,
    decimals: int | Mapping[Label, int] | None = None,
    reference: Label | None = None,
    overall: bool = True,
    title: str | None = None,
) -> BaselineTable:
    """Describe the subjects, overall and by group, with standardised differences: a paper's Table 1.

    No subject is dropped: missing values get a row, and a missing group a column. A subject with several rows is
    described by its first. With weights, counts stay those of heads, and all else is weighted.

    Parameters
    ----------
    sample : Sample
    columns : column name or list of them
    by : column name or list of them, optional
    labels : dict, optional
        What to call columns, such as ``{"age": "Age (years)"}``. The default is a labelled file's description.
    statistic : {"median", "mean"}, or a dict of them by column
        Numbers are shown as the median with the quartiles, or as the mean with the standard deviation.
    categorical, continuous : column name or list of them, optional
        Numbers with fewer than ten values, which recur, are categories unless they are named in `continuous`.
    decimals : int or dict by column, optional
        One number holds for all numeric columns. A dict also sets those of a category's percentages.
    reference : label, optional
        Of two groups, the one that is subtracted. The default is the first.
    overall : bool
        Whether to show a column for everybody beside the groups.
    title : str, optional
        A heading to show.

    Returns
    -------
    BaselineTable

    See Also
    --------
    incidence_table, regression_table : The other tables of a paper.
    write_report : Put tables and figures into one Word file.

    Notes
    -----
    For two groups with the means m and the standard deviations s, the standardised difference is::

        (m₁ − m₀) / √((s₁² + s₀²)/2)

    Group 0 is the `reference`. For a category with two levels, m is the share p of the second and s² = p(1 − p). For
    more levels it is the Mahalanobis distance of Yang and Dalton (2012), which has no sign. With more than two groups,
    the table shows the largest absolute difference between any two.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> cr.baseline_table(sample, ["age", "hgb"], by="sex", overall=False).to_frame()
            Characteristic  sex: F (N = 631)  sex: M (N = 753)    SMD
    0  age, median (Q1–Q3)        73 (64–80)        71 (62–78)  −0.14
    1  hgb, median (Q1–Q3)  13.0 (11.8–14.0)  14.1 (12.6–15.3)   0.51
    2              Missing                 7                 6
    """
    cohort = cohort_of(sample, unknown="apart")
    available = list(cohort.frame.columns)
    if not (names := find_columns(available, columns, "columns")):
        raise InputError(f"columns is empty. Name some of {listing(available, 20)}.")
    called, kinds = read_labels(available, labels, cohort.variable_labels), Kinds.read(cohort, categorical, continuous)
    statistics, digits = _read_statistics(available, statistic), _read_decimals(available, decimals)
    title, overall = check_title(title, "Baseline characteristics"), check_switch("overall", overall)
    cohort, groups, codes = _groups_with_missing(cohort, by)
    n_groups = len(groups.labels) if groups.columns else 0
    if reference is not None and n_groups != 2:
        raise InputError("reference= says which of two groups is subtracted, and by= does not make two. Leave it out.")
    base = 0 if reference is None else label_position(groups.labels, reference, "reference", "the groups")

    rows, (earlier, later) = cohort.rows, cohort.rows.successive
    first = np.delete(np.arange(len(rows)), later)
    weight = None if rows.weight is None or np.ptp(rows.weight[first]) == 0 else rows.weight
    subjects = Subjects(codes, np.ones(len(rows)) if rows.counts is None else rows.counts, weight).take(first)
    group_labels = group_names(groups, called)[:n_groups]
    keys, heads, masks = _columns(subjects, groups, group_labels, called, overall)

    variables = []
    with progress("Baseline table", len(names)) as advance:
        for name in names:
            values, notes = kinds.values(cohort, name)
            cohort, flat = cohort.with_notes(*notes), values.codes if isinstance(values, Encoded) else values
            changes = not np.array_equal(flat[earlier], flat[later], equal_nan=True)
            if isinstance(values, Encoded):
                values, shown = replace(values, codes=values.codes[first]), ""
                lines = describe_levels(values, subjects, masks, digits.get(name))
            else:
                values, shown = values[first], statistics[name]
                lines = describe_number(values, subjects, masks, shown, digits.get(name, digits.get(None)))
            unknown = subjects.counts * ~is_known(values)
            missing, smd = [unknown[mask].sum() for mask in masks], _difference(values, subjects, n_groups, base)
            variables.append(_Variable(name, called[name], shown, lines, missing, unknown.sum(), smd, changes))
            advance(1)

    marks, sampling = Marks(), cohort.sampling
    by_labels, versus = [called[name] for name in groups.columns], ""
    if n_groups == 2:
        bare = all(isinstance(label, str) for label in groups.labels)  # a bare code would read as a quantity
        versus = " minus ".join(f"{by_labels[0]} = " * (not bare) + group_labels[at] for at in (1 - base, base))
    regrouped = bool((codes[earlier] != codes[later]).any())
    method = [
        "Q1–Q3, first to third quartile." * any(each.statistic == "median" for each in variables),
        "SD, standard deviation." * any(each.statistic == "mean" for each in variables),
        _explain_differences(variables, n_groups, versus, bool((subjects.group == len(groups.labels)).any())),
        "Summaries are of the known values." * any(each.n_missing for each in variables),
        f"Each of the {plural(cohort.n, 'subject')} counts once, by its first row." * bool(len(later)),
        "Some subjects change their group later." * regrouped,
        *sampling_footnotes(sampling, inference=False),
    ]
    body = tuple(row for each in variables for row in _rows(each, marks, compared=n_groups > 1))
    table = (Column("Characteristic"), *heads, *[Column("SMD" if n_groups == 2 else "Largest SMD")] * (n_groups > 1))
    return BaselineTable(
        _grid=Grid(title, table, body, footnotes_of(method, marks, cohort.notes)),
        _numbers=_tidy(variables, keys),
        _reading=_read(variables, subjects, group_labels, by_labels, versus),
        _sentences=_methods(variables, n_groups, weighted=weight is not None, split=bool(len(later))),
        _assumptions=("Summaries of the known values describe all subjects only if values are missing at random.",),
        _references=(HYNDMAN_FAN,) if n_groups < 2 else (),
        _differences=tuple((each.label, each.smd) for each in variables) if n_groups > 1 else (),
        _difference_label=f"Standardised difference ({versus})" if versus else "Largest standardised difference",
        _shares=() if n_groups > 1 else _shares(variables, cohort.n),
        notes=cohort.notes,
        n_dropped=cohort.n_dropped,
        # A description has no limits, so neither clusters nor entry times enter its Methods.
        _sampling=replace(sampling, cluster=None, start=0.0, delayed=False),
    )


def _read_statistics(available: Sequence[Label], statistic: Any) -> dict[Label, str]:
    given = by_column(available, statistic, "statistic", "") if isinstance(statistic, Mapping) else None
    for each in [statistic] if given is None else given.values():
        check_choice("statistic", each, _STATISTICS)
    return {name: statistic if given is None else given.get(name, "median") for name in available}


def _read_decimals(available: Sequence[Label], decimals: Any) -> dict[Label | None, int]:
    """None stands for all numeric columns."""
    if decimals is None:
        return {}
    given = by_column(available, decimals, "decimals", "") if isinstance(decimals, Mapping) else {None: decimals}
    return {name: check_count("decimals", each, 0, MOST_DECIMALS) for name, each in given.items()}


def _groups_with_missing(cohort: Cohort, by: Any) -> tuple[Cohort, Groups, Integers]:
    """Rows without a group get the code after the last."""
    names, rows = find_columns(list(cohort.frame.columns), by, "by"), cohort.rows
    known = np.ones(len(rows), dtype=bool)
    for name in names:
        known &= cohort.encode(name, "by", MAX_GROUPS).codes.take(rows.position) >= 0
    if not known.any():
        raise InputError(f"by: every row has a missing value in {listing(names)}. Check how these columns were read.")
    noted, (groups,), _ = select(replace(cohort, rows=rows.take(known)), by=names)
    codes = np.full(len(rows), len(groups.labels))
    codes[known] = groups.codes
    return cohort.with_notes(*noted.notes), groups, codes


def _columns(
    subjects: Subjects, groups: Groups, names: list[str], called: Mapping[Label, str], overall: bool
) -> tuple[list[Label], list[Column], list[Any]]:
    """Each column's key in `tidy`, its head and its subjects."""
    everybody, unknown = distinct([*names, "Overall", "Missing"])[-2:]
    found: list[tuple[Label, str, tuple[str, ...], Any]] = []
    if overall or not names:
        found.append((everybody, everybody, (), np.ones(len(subjects.group), dtype=bool)))
    over = (", ".join(called[name] for name in groups.columns),)
    found += [(groups.labels[at], name, over, subjects.group == at) for at, name in enumerate(names)]
    if (ungrouped := subjects.group == len(groups.labels)).any():
        found.append((unknown, unknown, over, ungrouped))
    heads = [Column(head, over, f"(N = {subjects.counts[mask].sum():,.0f})") for _, head, over, mask in found]
    return [each[0] for each in found], heads, [each[3] for each in found]


def _difference(values: Floats | Encoded, subjects: Subjects, n_groups: int, base: int) -> float:
    if n_groups < 2 or not is_known(values).any():
        return np.nan
    moments = moments_of(values, subjects, n_groups)
    return moments.difference(1 - base, base) if n_groups == 2 else moments.largest_difference()


def _rows(variable: _Variable, marks: Marks, *, compared: bool) -> list[Row]:
    mark = marks("Changes during follow-up in some subjects. The value at entry is shown." * variable.changes)
    reason = "Two groups differ, and share no values or do not vary." if np.isinf(variable.smd) else ""
    reason = "Too few values are known." if np.isnan(variable.smd) else reason
    smd, blank = ([Cell(fixed(variable.smd, 2), marks(reason))], [Cell()]) if compared else ([], [])
    label = Cell(f"{variable.label}, {_STATISTICS.get(variable.statistic, 'n (%)')}", mark)
    cells = variable.lines[0].cells if variable.statistic else [""] * len(variable.missing)
    below = [] if variable.statistic else [(line.level, line.cells) for line in variable.lines]
    if variable.n_missing:
        name = distinct([*(str(level) for level, _ in below), "Missing"])[-1].replace("(2)", "(no value)")
        below.append((name, [f"{count:,.0f}" for count in variable.missing]))
    levels = (Row((Cell(str(level)), *map(Cell, texts), *blank), indented=True) for level, texts in below)
    return [Row((label, *map(Cell, cells), *smd)), *levels]


def _tidy(variables: Sequence[_Variable], keys: Sequence[Label]) -> pd.DataFrame:
    records = [
        {"variable": each.name, "level": line.level, "group": key, "n_missing": missing, "smd": each.smd} | numbers
        for each in variables
        for line in each.lines or [Line(None, [], [{"n": 0}] * len(keys))]
        for key, missing, numbers in zip(keys, each.missing, line.numbers, strict=True)
    ]
    table = pd.DataFrame(records, columns=_TIDY, dtype=object)
    return table.astype(dict.fromkeys(_TIDY[3:5], np.int64) | dict.fromkeys(_TIDY[5:], float))


def _shares(variables: Sequence[_Variable], n: int) -> tuple[tuple[str, float], ...]:
    shares = []
    for each in variables:
        if not each.statistic:
            shares += [(f"{each.label}: {line.level}", line.numbers[0]["proportion"]) for line in each.lines]
        if each.statistic or each.n_missing:
            shares.append((f"{each.label}: missing", each.n_missing / n))
    return tuple(shares)


def _explain_differences(variables: Sequence[_Variable], n_groups: int, versus: str, ungrouped: bool) -> str:
    if n_groups < 2:
        return ""
    details = [versus or "the largest in absolute value between any two groups"]
    sizes = {len(each.lines) for each in variables}
    if versus and 2 in sizes:
        details.append("for two levels, in the share of the second")
    if max(sizes) > 2:
        details.append("for more than two levels, a Mahalanobis distance" + ", which has no sign" * bool(versus))
    details += ["without the subjects whose group is missing"] * ungrouped
    return f"SMD, standardised mean difference ({'; '.join(details)})."


def _methods(variables: Sequence[_Variable], n_groups: int, *, weighted: bool, split: bool) -> tuple[str, ...]:
    used = list(dict.fromkeys(each.statistic for each in variables if each.statistic))
    sentences = []
    for statistic in used:
        which = joined(each.label for each in variables if each.statistic == statistic)
        subject = "continuous variables" if len(used) == 1 else which
        defined = f" {cite(HYNDMAN_FAN)[:-1]}, definition {2 if weighted else 7})" * (statistic == "median")
        words = _IN_WORDS[statistic].replace("the ", "the weighted " if weighted else "the ")
        sentences.append(f"At baseline, we summarised {subject} by {words}{defined}.")
    if any(not each.statistic for each in variables):
        percentages = "unweighted counts and weighted percentages" if weighted else "counts and percentages"
        sentences.append(f"Categorical variables were summarised by {percentages}.")
    if any(each.n_missing for each in variables):
        sentences.append("Missing baseline values were counted, and each summary was of the known values.")
    if split:
        sentences.append("A subject with several rows of follow-up was described by the first.")
    if n_groups > 1:
        sources = cite(AUSTIN, *[YANG_DALTON] * any(len(each.lines) > 2 for each in variables))
        which = "standardised differences" if n_groups == 2 else "the largest standardised difference between any two"
        sentences.append(f"Groups were compared by {which} {sources}.")
    return tuple(sentences)


def _read(variables: Sequence[_Variable], subjects: Subjects, groups: list[str], by: list[str], versus: str) -> str:
    sizes = np.bincount(subjects.group, subjects.counts, len(groups) + 1)
    opening = f"The table describes {plural(sizes.sum(), 'subject')}"
    if len(groups) > _MOST_NAMED and not sizes[-1]:
        opening += f" in {len(groups):,} groups by {joined(by)}"
    elif groups:
        parts = [
            f"{size:,.0f} with {f'{by[0]} = ' * (len(by) == 1)}{name}"
            for name, size in zip(groups, sizes, strict=False)
        ]
        if len(groups) > _MOST_NAMED:
            parts = [f"{sizes[:-1].sum():,.0f} in {len(groups):,} groups by {joined(by)}"]
        opening += f": {joined([*parts, *[f'{sizes[-1]:,.0f} whose group is missing'] * bool(sizes[-1])])}"
    sentences = [f"{opening}."]
    if compared := [each for each in variables if not np.isnan(each.smd)]:
        most = max(compared, key=lambda each: abs(each.smd))
        how = "between any two groups" if not versus else "without sign" if len(most.lines) > 2 else versus
        how += f", in the share of {most.lines[1].level}" if versus and len(most.lines) == 2 else ""
        sentences.append(
            f"The {'largest ' * (len(compared) > 1 or not versus)}standardised difference is {fixed(most.smd, 2)}, "
            f"for {most.label} ({how})."
        )
    gaps = sorted((each for each in variables if each.n_missing), key=lambda each: -each.n_missing)
    named = [f"{each.label} ({plural(each.n_missing, 'subject')})" for each in gaps[:_MOST_NAMED]]
    named += [plural(len(gaps) - _MOST_NAMED, "more variable")] * (len(gaps) > _MOST_NAMED)
    sentences.append(
        f"Values are missing for {joined(named)}." if gaps else "None of the variables has missing values."
    )
    return " ".join(sentences)

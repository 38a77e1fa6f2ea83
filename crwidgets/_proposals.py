"""First guesses at which column is which. They count only once the user has confirmed them."""

import re
from dataclasses import replace

from crwidgets._columns import ColumnGuide
from crwidgets._settings.data import DataSettings, Indicator, TimeUnit
from crwidgets._settings.values import Column, Label, Labels

_TIME = re.compile(r"time|day|week|month|year|hour|duration|follow|surv|mile|cycle|zeit|temps|tiempo|^t$", re.I)
_NOT_TIME = re.compile(r"(^|[\W_])(id|nr|no|age|birth|entry|start)($|[\W_])", re.I)
_CAUSE = re.compile(r"cause|status|event|outcome|mode|fail|reason|type|ursache", re.I)
_CENSORING = re.compile(
    r"^(0|false|none|no|nil|cens|c[eé]nsur\w+|living|lebt|lebend|vivante?|viv[oa]|survived|survivor|ongoing"
    r"|(still )?running|suspended|suspension|ltfu|lost|end of (study|follow ?up)"
    r"|(no|without) (event|failure|relapse|recurrence)s?)$"
    r"|\b(right ?)?censor|\bzensiert|\balive\b|\b(event|disease|relapse|failure) ?free|\blost to follow"
)
_EVENT_ALL_THE_SAME = re.compile(r"discharg|\b(not|non|nicht) |\b(alive|living) (with|after)\b|\bborn\b|extubat")
_UNITS: dict[TimeUnit, str] = {
    "seconds": r"seconds|secs",
    "minutes": r"minutes?|mins",
    "hours": r"\w*hours|hour|hrs?|stunden|heures|horas",
    "days": r"\w*days|days\w*|day|tage|jours|d[ií]as|giorni",
    "weeks": r"\w*weeks|weeks\w*|week|wks?|wochen|semaines|semanas",
    "months": r"\w*months|months\w*|month|mos?|mths?|monate|mois|meses|mesi",
    "years": r"\w*years|years\w*|year|yrs?|jahre|ann[eé]es|años|anni",
}


def fits(data: DataSettings, columns: ColumnGuide) -> bool:
    named = [*data.outcome_columns, data.entry, data.id, data.counts, *(each.column for each in data.filters)]
    return bool(data.outcome_columns) and all(name in columns.names for name in named if name is not None)


def propose(data: DataSettings, columns: ColumnGuide) -> DataSettings:
    """Fill in the columns of this layout that are still open."""
    if data == DataSettings(data.source, data.reading) and _looks_like_counts(columns):
        return replace(data, layout="table")
    if data.layout == "indicators":
        return replace(data, indicators=data.indicators or (Indicator(), Indicator()))
    if data.layout == "table":
        return replace(data, levels=next((name for name in columns.names[:1] if not columns.is_numeric(name)), None))
    if data.cause is None:
        cause = _propose_cause(columns, besides=data.time)
        data = replace(data, cause=cause, censored=data.censored or propose_censoring(columns, cause))
    if data.layout == "time" and data.time is None:
        return replace(data, time=_propose_time(columns, besides=data.cause))
    if data.layout == "dates" and data.end is None:
        dates = [name for name in columns.names if columns.is_date(name)]
        return replace(data, start=dates[0], end=dates[-1]) if len(dates) > 1 else data
    return data


def is_named_like_censoring(label: Label) -> bool:
    """Such as "alive", but not "discharged alive", which competes with death in hospital."""
    words = re.sub(r"[\W_]+", " ", str(label).casefold()).strip()
    return bool(_CENSORING.search(words)) and not _EVENT_ALL_THE_SAME.search(words)


def propose_censoring(columns: ColumnGuide, cause: Column | None) -> Labels:
    outcomes, codes = columns.outcomes(cause), columns.codes(cause)
    by_word = tuple(label for label in outcomes if is_named_like_censoring(label))
    return by_word or tuple(label for label in outcomes if codes.get(label) == 0)


def propose_unit(data: DataSettings, columns: ColumnGuide) -> TimeUnit | None:
    """The unit that the names or descriptions of the time columns state, if they state just one."""
    names = [each.time for each in data.indicators] if data.layout == "indicators" else [data.time]
    words = {word for name in names if name is not None for word in _words(columns.title(name))}
    units = [unit for unit, pattern in _UNITS.items() if any(re.fullmatch(pattern, word) for word in words)]
    return units[0] if len(units) == 1 and not data.has_dates else None


def _words(name: Column) -> list[str]:
    """Those of "fu_days", "fuDays" or "days2event"."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).casefold())


def _looks_like_counts(columns: ColumnGuide) -> bool:
    table = columns.table
    few_named_rows = 1 < len(table) <= 10 and table.index.dtype.kind not in "iuf"
    return few_named_rows and all(dtype.kind in "iu" for dtype in table.dtypes)


def _propose_cause(columns: ColumnGuide, besides: Column | None) -> Column | None:
    def promise(name: Column) -> tuple[bool, bool, bool]:
        return bool(_CAUSE.search(str(name))), len(columns.levels(name) or ()) > 2, not _TIME.search(str(name))

    candidates = [name for name in columns.names if name != besides and 1 < len(columns.levels(name) or ()) <= 20]
    return max(candidates, key=lambda name: (*promise(name), not columns.is_numeric(name)), default=None)


def _propose_time(columns: ColumnGuide, besides: Column | None) -> Column | None:
    def promise(name: Column) -> tuple[bool, bool, bool]:
        named_so = bool(_TIME.search(str(name)))
        is_serial = not named_so and columns.table[name].diff().iloc[1:].eq(1).all()
        return not (is_serial or _NOT_TIME.search(str(name))), named_so, columns.categories(name) is None

    return max(
        (name for name in columns.names if name != besides and columns.is_numeric(name)), key=promise, default=None
    )

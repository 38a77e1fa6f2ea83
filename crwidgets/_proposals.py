"""First guesses at which column is which. They count only once the user has confirmed them.

A wrong guess is easily confirmed, so where neither names nor values give a reason, there is none.
"""

import re
from dataclasses import replace

from crwidgets._columns import ColumnGuide
from crwidgets._settings.data import DataSettings, Indicator
from crwidgets._settings.values import Column, Label, Labels

# The patterns are for `_worded` text: in lower case, with a space between words.
_UNITS = {
    "seconds": r"seconds|secs",
    "minutes": r"minutes?|mins",
    "hours": r"\w*hours|hour|hrs?|stunden|heures|horas",
    "days": r"\w*days|days\w*|day|tage|jours|d[ií]as|giorni",
    "weeks": r"\w*weeks|weeks\w*|week|wks?|wochen|semaines|semanas",
    "months": r"\w*months|months\w*|month|mos?|mths?|monate|mois|meses|mesi",
    "years": r"\w*years|years\w*|year|yrs?|jahre|ann[eé]es|años|anni",
    "cycles": r"cycles",
    "km": r"km|kilomet(er|re)s",
    "miles": r"miles",
}
UNITS = tuple(_UNITS)
_TIME = re.compile(rf"time|duration|follow|surv|zeit|temps|tiempo|\b(t|fu|tte|stop|aval|{'|'.join(_UNITS.values())})\b")
_NOT_TIME = re.compile(r"\b(id|nr|no|age|birth|entry|t?start|wait\w*)\b")
_OUTCOME = re.compile(r"cause|stat(us|e)?\b|event|outcome|fail|ursache|ereignis|evento|[eé]v[eé]nement|endpoint")
_PERHAPS_OUTCOME = re.compile(r"^(type|mode|reason|end|result|d|c|delta|epsilon)$")
_EVENT = re.compile(r"death|\bdead|\bdied|relaps|recur|progress|\btod\b|rezidiv|d[eé]c[eè]s|\b(nrm|trm)\b|metasta")
_DEATH = re.compile(r"death|dead|died|\b(os|nrm|trm|tod)\b")
_COMPOSITE = re.compile(r"\b[pder]fs|\bfree\b")  # such an indicator counts death as well
_BASELINE = re.compile(
    r"\b(sex|gender|geschlecht|arm|group|trt|treat\w*|therapy|rx|race|ethnic\w*|stage|grade|site|cent(er|re)|region"
    r"|marital|smok\w*|performance|ecog|who|employ\w*|insur\w*|socio\w*|menopaus\w*|receptor|er|pr|her|hiv|cmv|nodal"
    r"|mutation|donor|blood|baseline|prior|previous|history|family|heart|renal)\b"
)
_MARKS_CENSORING = re.compile(r"cens|cnsr|alive")
_CENSORING = re.compile(
    r"^(0|false|none|no|nil|cens|c[eé]nsur\w+|living|lebt|lebend|vivante?|viv[oa]|survived|survivor|ongoing"
    r"|(still )?running|suspended|suspension|ltfu|lost|end of (study|follow ?up)"
    r"|(no|without) (event|failure|relapse|recurrence)s?)$"
    r"|\b(right ?)?censor|\bzensiert|\balive\b|\b(event|disease|relapse|failure) ?free|\blost to follow"
)
_EVENT_ALL_THE_SAME = re.compile(r"discharg|\b(not|non|nicht) |\b(alive|living) (with|after)\b|\bborn\b|extubat")
_ID = re.compile(r"^(u?subj(ect)?|pat(ient)?|participant|person|record)? ?id$|^(patient|subject)( (no|nr|number))?$")
_CALENDAR_YEARS = (1900, 2100)


def fits(data: DataSettings, columns: ColumnGuide) -> bool:
    named = [*data.outcome_columns, data.entry, data.id, data.counts, *(each.column for each in data.filters)]
    return bool(data.outcome_columns) and all(name in columns.names for name in named if name is not None)


def propose(data: DataSettings, columns: ColumnGuide) -> DataSettings:
    """Fill in the columns of this layout that are still open, and the layout too if nothing has been chosen."""
    if data == DataSettings(data.source, data.reading):
        data = _with_layout(data, columns)
    if data.layout == "indicators":
        return replace(data, indicators=data.indicators or _propose_indicators(columns) or (Indicator(), Indicator()))
    if data.layout == "table":
        return replace(data, levels=next((name for name in columns.names[:1] if not columns.is_numeric(name)), None))
    if data.cause is None:
        cause = _propose_cause(columns, besides=data.time)
        data = replace(data, cause=cause, censored=data.censored or propose_censoring(columns, cause))
    if data.layout == "time" and data.time is None:
        return replace(data, time=_propose_time(columns, data.cause))
    if data.layout == "dates" and data.end is None:
        dates = _dates(columns)
        return replace(data, start=dates[0], end=dates[-1]) if len(dates) > 1 else data
    return data


def with_only_outcome(data: DataSettings, columns: ColumnGuide) -> DataSettings:
    """Code may confirm a table without naming its outcome, if only one column can be that."""
    if data.layout != "time" or data.cause is not None:
        return data
    others = [name for name in columns.names if name != data.time and not _BASELINE.search(_worded(name))]
    coded = [name for name in others if len(columns.categories(name) or ()) > 1]
    if len(coded) != 1:
        return data
    return propose(
        replace(data, cause=coded[0], censored=data.censored or propose_censoring(columns, coded[0])), columns
    )


def is_named_like_censoring(label: Label) -> bool:
    """Such as "alive", but not "discharged alive", which competes with death in hospital."""
    words = re.sub(r"[\W_]+", " ", str(label).casefold()).strip()
    return bool(_CENSORING.search(words)) and not _EVENT_ALL_THE_SAME.search(words)


def propose_censoring(columns: ColumnGuide, cause: Column | None) -> Labels:
    outcomes, codes = columns.outcomes(cause), columns.codes(cause)
    by_word = tuple(label for label in outcomes if is_named_like_censoring(label))
    return by_word or tuple(label for label in outcomes if codes.get(label) == 0 and not _EVENT.search(_worded(label)))


def may_mark_censoring(columns: ColumnGuide, cause: Column | None) -> bool:
    """Whether a yes/no column has a name such as CNSR, under which 1 is an event in some files and not in others."""
    return bool(_MARKS_CENSORING.search(_worded(cause))) and _is_yes_or_no(columns, cause)


def propose_unit(data: DataSettings, columns: ColumnGuide) -> str | None:
    """The unit that the names or descriptions of the time columns state, if they state just one."""
    names = [each.time for each in data.indicators] if data.layout == "indicators" else [data.time]
    words = " ".join(_worded(columns.title(name)) for name in names if name is not None)
    units = [unit for unit, pattern in _UNITS.items() if re.search(rf"\b({pattern})\b", words)]
    return units[0] if len(units) == 1 and not data.has_dates else None


def likely_id(columns: ColumnGuide) -> Column | None:
    return next((name for name in columns.names if _ID.search(_worded(name))), None)


def _worded(name: object) -> str:
    """The words of "fu_days", "fuDays" or "days2event"."""
    return " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).casefold()))


def _with_layout(data: DataSettings, columns: ColumnGuide) -> DataSettings:
    table = columns.table
    few_named_rows = 1 < len(table) <= 10 and table.index.dtype.kind not in "iuf"
    if few_named_rows and all(dtype.kind in "iu" for dtype in table.dtypes):
        return replace(data, layout="table")
    cause = _propose_cause(columns, besides=None)
    if (cause is None or _is_yes_or_no(columns, cause)) and _propose_indicators(columns):
        return replace(data, layout="indicators")
    return replace(data, layout="dates") if len(_dates(columns)) > 1 and not _named_times(columns) else data


def _dates(columns: ColumnGuide) -> list[Column]:
    return [name for name in columns.names if columns.is_date(name) and not re.search("birth|dob", _worded(name))]


def _is_yes_or_no(columns: ColumnGuide, name: Column | None) -> bool:
    levels = {str(level).casefold() for level in (name is not None and columns.levels(name, 2)) or ()}
    return levels in ({"0", "1"}, {"false", "true"}, {"no", "yes"}, {"n", "y"})


def _propose_cause(columns: ColumnGuide, besides: Column | None) -> Column | None:
    def promise(name: Column) -> tuple[bool, ...] | None:
        words, levels = _worded(columns.title(name)), columns.categories(name) or ()
        labels = [_worded(level) for level in levels if isinstance(level, str)]
        has_events = any(map(_EVENT.search, labels))
        has_censoring = any(is_named_like_censoring(each) for each in labels if each not in ("no", "none", "false"))
        if len(levels) < 2 or (_BASELINE.search(words) and not has_censoring):
            return None
        is_time = columns.is_numeric(name) and bool(_TIME.search(_worded(name)))
        if (is_time or any(isinstance(level, float) for level in levels)) and not _OUTCOME.search(words):
            return None
        is_named = bool(_OUTCOME.search(words) or _EVENT.search(words) or _MARKS_CENSORING.search(words))
        is_likely = is_named or has_events or has_censoring
        if not (is_likely or _PERHAPS_OUTCOME.search(words) or ("none" in labels and "infect" in words)):
            return None
        is_called_so = bool(_OUTCOME.search(words))
        return (
            is_likely,
            not is_time,
            len(levels) > 2,
            is_called_so,
            has_censoring or has_events,
            is_named,
            bool(labels),
        )

    promises = {name: found for name in columns.names if name != besides and (found := promise(name))}
    return max(promises, key=lambda name: promises[name], default=None)


def _may_be_time(columns: ColumnGuide, name: Column) -> bool:
    if not columns.is_numeric(name) or _NOT_TIME.search(_worded(name)) or _is_yes_or_no(columns, name):
        return False
    low, high = columns.extent(name)
    return not (_CALENDAR_YEARS[0] <= low and high <= _CALENDAR_YEARS[1])


def _named_times(columns: ColumnGuide) -> list[Column]:
    return [
        name for name in columns.names if _TIME.search(_worded(columns.title(name))) and _may_be_time(columns, name)
    ]


def _nearest(columns: ColumnGuide, times: list[Column], event: Column | None) -> Column | None:
    """The time that shares most words with an event's column, or else stands nearest, and rather before it."""

    def promise(name: Column) -> tuple[int, bool, float]:
        if event not in columns.names:
            return 0, columns.categories(name) is None, 0
        distance = abs(columns.names.index(name) - columns.names.index(event) + 0.25)
        return (
            len(set(_worded(name).split()) & set(_worded(event).split())),
            columns.categories(name) is None,
            -distance,
        )

    return max((name for name in times if name != event), key=promise, default=None)


def _propose_time(columns: ColumnGuide, cause: Column | None) -> Column | None:
    if (named := _nearest(columns, _named_times(columns), cause)) is not None:
        return named
    numbers = [name for name in columns.names if name != cause and _may_be_time(columns, name)]
    measured = [name for name in numbers if not columns.table[name].diff().iloc[1:].eq(1).all()] or numbers
    return measured[0] if len(measured) == 1 else None


def _propose_indicators(columns: ColumnGuide) -> tuple[Indicator, ...]:
    """Yes/no columns named after events, each with a time of its own, or with one time if they exclude each other."""

    def is_event(words: str) -> bool:
        is_other = _BASELINE.search(words) or _COMPOSITE.search(words)
        return bool(_OUTCOME.search(words) or _EVENT.search(words)) and not is_other

    events = [name for name in columns.names if is_event(_worded(name)) and _is_yes_or_no(columns, name)]
    events.sort(key=lambda name: bool(_DEATH.search(_worded(name))))  # at the same time, the other event came first
    named = _named_times(columns)
    times = [_nearest(columns, named, event) for event in events]
    if len(events) < 2 or None in times:
        return ()
    if len(set(times)) < len(times):
        happened = columns.table[events].astype(str).map(lambda cell: cell[:1] in "1TtYy")
        if len(set(times)) > 1 or happened.sum(axis=1).max() > 1:
            return ()
    return tuple(Indicator("", time, event) for time, event in zip(times, events, strict=True))

"""The columns that a baseline table starts with: neither identifiers nor other records of the outcome."""

import re
from itertools import islice
from weakref import WeakKeyDictionary

import pandas as pd

from crwidgets._columns import ColumnGuide
from crwidgets._settings.values import Column, Columns
from crwidgets._study import Study

_MOST_COLUMNS = 15
_MOST_LEVELS = 12
_FIRST_LOOK = 1000  # rows
_FEWEST_TO_TELL = 20  # rows, below which a pattern may be chance
_ALL_BUT_THE_TIME = 0.9
_IDENTIFIER = re.compile(
    r"\b(id|ids|mrn|nr|rownames|unnamed)\b|^(pat|patient|subj|subject|case|record|row) ?(id|no|num|number)?$"
)
_OUTCOME = re.compile(
    r"\b(death|dead|died|alive|relapse|recurrence|progression|event|outcome|cause|cens|censor(ed|ing)?|follow ?up|fu"
    r"|surv|survival|os|pfs|dfs|efs|rfs|date)\b|^f?status$|^\w{0,4}time$|^time to "
)

_verdicts: WeakKeyDictionary[ColumnGuide, dict[Column, bool]] = WeakKeyDictionary()


def proposed_columns(study: Study, by: Columns) -> Columns:
    verdicts = _verdicts.setdefault(study.columns, {})

    def is_proposed(name: Column) -> bool:
        if name not in verdicts:
            verdicts[name] = _is_characteristic(name, study)
        return verdicts[name]

    return tuple(islice((name for name in study.covariates if name not in by and is_proposed(name)), _MOST_COLUMNS))


def _is_characteristic(name: Column, study: Study) -> bool:
    guide = study.columns
    words = re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", str(name)).strip().lower()
    if _IDENTIFIER.search(words) or _OUTCOME.search(words) or guide.is_date(name):
        return False
    rows = guide.table.iloc[:: 1 + len(guide.table) // _FIRST_LOOK]
    outcomes = rows[study.sample.value.columns["cause"]]
    if _depends_on_outcome(rows[name], outcomes):
        return False
    if (levels := guide.levels(name, _MOST_LEVELS)) is not None:
        return len(levels) > 1 and not _tells_outcome(rows[name], outcomes)
    if not guide.is_numeric(name):
        return False
    numbers = rows[name].dropna().astype(float)
    if len(numbers) < _FEWEST_TO_TELL:
        return True
    is_serial = numbers.is_unique and numbers.is_monotonic_increasing and (numbers % 1 == 0).all()
    # The time to another event is often the very time that is analysed.
    both = pd.DataFrame({"own": rows[name].array, "time": pd.to_numeric(rows[study.time], errors="coerce").array})
    return not (is_serial or both.astype(float).corr("spearman").to_numpy()[0, 1] > _ALL_BUT_THE_TIME)


def _depends_on_outcome(values: pd.Series, outcomes: pd.Series) -> bool:
    """As what is measured at a relapse does: nobody with some other outcome has a value."""
    found = values.notna().groupby(outcomes.factorize()[0]).agg(["any", "size"])
    return bool((~found["any"] & (found["size"] >= _FEWEST_TO_TELL)).any())


def _tells_outcome(values: pd.Series, outcomes: pd.Series) -> bool:
    """As an indicator of progression does: it is one value for all with some outcome, and another for another."""
    found = pd.DataFrame({"value": values.factorize()[0], "outcome": outcomes.factorize()[0]}).query("value >= 0")
    ranges = found.groupby("outcome")["value"].agg(["min", "max", "size"])
    return bool(ranges["min"][(ranges["min"] == ranges["max"]) & (ranges["size"] >= _FEWEST_TO_TELL)].nunique() > 1)

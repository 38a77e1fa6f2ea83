"""What the tabs with curves over time share: their limits, and a headline at the user's own time."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

import crstats as cr
from crstats.core._at_risk import FEW_AT_RISK
from crstats.data._units import TimeName
from crwidgets._estimates import Measure, Scale
from crwidgets._finding import Finding
from crwidgets._form import Form
from crwidgets._script import Step, method
from crwidgets._settings.values import Columns, Label, Labels, Numbers
from crwidgets._study import Study
from crwidgets.tabs._shared import joined, named, table_at, times_in_words, times_of

LIMITS = {"auto": "If they fit", "pointwise": "For each time", "band": "For the whole curve", "none": "None"}
_MOST_CAUSES_READ = 2


def ask_limits(form: Form) -> None:
    form.choose("limits", "Confidence limits", LIMITS)


def in_percent(study: Study) -> dict[str, Any]:
    """A figure for a paper has percentages. A first look, with nothing said of the variables, has crstats' own."""
    variables = study.variables
    said = (study.group, study.cause, variables.shown_unit) != (None, None, None) or study.times or variables.columns
    return {"percent": True} if said else {}


def by_words(by: Columns) -> str:
    return f", by {joined(by)}" if by else ""


def causes_shown(ticked: Labels, study: Study) -> Labels:
    """The cause of interest leads. As among the ticks, none stands for all, in their own order."""
    causes = tuple(sorted(ticked or study.causes, key=lambda cause: cause != study.cause))
    return () if not ticked and causes == study.causes else causes


def causes_read(ticked: Labels, study: Study) -> list[Label]:
    """Those that a headline on groups quotes, or none if its own choice will do."""
    causes = causes_shown(ticked, study)
    if not causes and study.cause is not None and len(study.causes) > _MOST_CAUSES_READ:
        causes = study.causes
    return list(causes[:_MOST_CAUSES_READ])


def causes_in_words(ticked: Labels, study: Study) -> str:
    return "each outcome" if set(ticked) in (set(), set(study.causes)) else joined([*map(named, ticked)])


def one_time(own: float | None, times: Numbers, study: Study) -> float | None:
    """A view's own time, or else the last of the times that anybody was followed to."""
    followed = (time for time in times_of(times, study) if 0 < time <= study.last_time)
    return max(followed, default=None) if own is None else own


def leading_time(estimates: pd.DataFrame, times: Numbers, study: Study) -> tuple[float | None, tuple[str, ...]]:
    """The last of the times at which every curve is well followed. Failing that, the first, with a caution."""
    known = estimates["estimate"].notna().groupby(estimates["time"]).all()
    followed = sorted(time for time in times if time > 0 and known.get(time, False))
    if not followed:
        return None, ("None of your times has an estimate for every curve, so the summary is of another time.",)
    if "n_risk" not in estimates:
        return followed[-1], ()
    at_risk = estimates.groupby("time")["n_risk"].min()
    if enough := [time for time in followed if at_risk[time] >= FEW_AT_RISK]:
        return enough[-1], ()
    when = times_in_words((followed[0],), study)
    return followed[0], (f"At {when}, some estimates rest on fewer than {FEW_AT_RISK} subjects, and are unreliable.",)


def measure_of(curves: Step, name: str, scale: Scale, study: Study, by: str) -> Measure:
    return Measure(name, scale, curves.value.confidence_level, TimeName.of(study.time, study.unit), by, study.cause)


def tabulated(finding: Finding, measure: Measure, times: Numbers, study: Study, **options: Any) -> Finding:
    """The finding with a table of its curves at these times, in place of the one at times of their own."""
    if not (tables := table_at(finding.step, times, study, measure.name, **options)):
        return finding
    measures = dict.fromkeys(tables.values(), measure)
    return replace(finding, tables=tables | finding.tables, measures=measures, has_main_table=False)


def read_at_times(finding: Finding, measure: Measure, times: Numbers, study: Study, **options: Any) -> Finding:
    """With a headline at one of the times, too."""
    if not times:
        return finding
    finding = tabulated(finding, measure, times, study, **options)
    time, cautions = leading_time(next(iter(finding.measures)).value, times, study)
    finding = replace(finding, cautions=finding.cautions + cautions)
    if time is not None:
        with suppress(cr.UndefinedError):  # before anybody has entered
            return in_focus(finding, study, time)
    return finding


def in_focus(finding: Finding, study: Study, *arguments: Any, **options: Any) -> Finding:
    """The finding with the headline that its result gives for these choices."""
    headline = study.assign(f"{finding.step.name}_in_focus", method(finding.step, "focus", *arguments, **options))
    return replace(finding, headline=headline, unshown=(headline,))

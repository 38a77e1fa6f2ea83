"""The Efficacy tab: how well a vaccine or treatment protects against each strain, or along a mark."""

from dataclasses import replace
from typing import Any

import pandas as pd

import crstats as cr
from crstats.display._wording import describe_cause
from crwidgets._finding import Finding
from crwidgets._form import Form
from crwidgets._problems import Incomplete
from crwidgets._script import Step, attribute, call, method
from crwidgets._settings.specialised import EfficacySettings
from crwidgets._settings.values import Column, Labels
from crwidgets._study import Study
from crwidgets.tabs._percentages import ask_percentage
from crwidgets.tabs._shared import ask_causes, ask_confidence, code_cautions, joined, named, one_or_list, times_in_words
from crwidgets.tabs._shared_curves import leading_time, measure_of
from crwidgets.tabs._specialised import (
    adjustable,
    ask_columns,
    ask_group,
    ask_places,
    ask_reference,
    ask_times_and_one,
    group_of,
    measurements,
    one_of,
    require_times,
)

START = "Estimate efficacy"
_PURPOSE = "How well a vaccine or treatment protects against each strain or cause, in a trial of two arms."
_VIEWS = {
    "hazard": "Efficacy against each strain",
    "cumulative": "Efficacy by the times of interest",
    "sieve": "Does it differ by strain? (sieve test)",
    "trend": "Is there a trend along the strains?",
    "mark": "Efficacy along a mark (curve)",
    "mark-sieve": "Does it change along a mark? (sieve test)",
    "mark-check": "Check the assumptions of the curve",
}
_WHAT_A_MARK_IS = "A mark is a number seen only at failure, such as the virus's distance from the vaccine's strain."
_MOVES = {"two-sided": "change", "less": "fall", "greater": "rise"}
_AUTOMATIC = "The last that is well followed"
_MOST_NAMED = 4
_LONGEST_CODE = 3  # letters of an arm, as in "yes" or "B"
_PASSES = 60  # over the rows, for each cause and covariate


def ask(form: Form, settings: EfficacySettings, study: Study) -> None:
    study.require_sample()
    form.hint("purpose", _PURPOSE)
    form.choose("show", "Show", _VIEWS)
    ask_group(form, "arm", "Column of the two arms", settings.arm, study)
    if (arm := group_of(settings.arm, study)) is not None:
        ask_reference(form, "Control arm", arm, "Placebo or control, else the first", study)
    if len(study.causes) > 1 or settings.causes:
        ask_causes(form, "Causes that are strains (untick others, such as death)", settings.causes, study)
    if _by_mark(settings):
        form.choose("mark", "Mark", [name for name in measurements(study) if name != arm])
        form.hint("mark", _WHAT_A_MARK_IS)
    if settings.show == "mark":
        form.numbers("marks", "Tabulate at these values of the mark", empty="a low, a middle and a high one")
    if settings.show == "cumulative":
        ask_times_and_one(form, study, settings.times, settings.time, "Headline and figure at", _AUTOMATIC)
    if settings.show == "trend":
        ask_places(form, _along(settings, study), "First strain", "Last strain")
    if settings.show in ("trend", "mark-sieve"):
        form.choose("alternative", "Question", {key: _trend_question(settings, key) for key in _MOVES}, radio=True)
        form.hint("beforehand", "The p-value holds only if this was chosen before looking at the data.")
    if _has_threshold(settings):
        ask_percentage(form, "threshold", "Test whether efficacy exceeds", settings.threshold, empty="for example 30")
    with form.folded("More options"):
        _ask_more(form, settings, arm, study)


def _ask_more(form: Form, settings: EfficacySettings, arm: Column | None, study: Study) -> None:
    if _by_mark(settings):
        label = "What explains a missing mark, besides arm and time"
        ask_columns(
            form, "missing_depends_on", label, adjustable(study, arm, settings.mark), settings.missing_depends_on
        )
    else:
        ask_columns(form, "adjust_for", "Adjust for", adjustable(study, arm), settings.adjust_for)
    others = [name for name in study.groupings if name != arm]
    ask_columns(form, "strata", "Compare within (strata)", others, settings.strata)
    if settings.show == "trend":
        form.numbers("trend_scores", "Distance of each strain, from first to last", empty="evenly spaced")
    if settings.show == "mark":
        form.tick("bands", "Tabulate the band for the whole curve")
        form.tick("coefficients", "Tabulate the line of the log hazard ratio")
    ask_confidence(form)


def analyse(settings: EfficacySettings, study: Study) -> Finding:
    study.require_sample()
    if (arm := group_of(settings.arm, study)) is None:
        raise Incomplete("Choose the column that holds the two arms.")
    options: dict[str, Any] = {
        "control": study.reference(arm),
        "strata": one_or_list(settings.strata),
        "causes": one_or_list(settings.causes),
        "threshold": settings.threshold if _has_threshold(settings) else None,
        "confidence_level": settings.confidence_level,
    }
    if _by_mark(settings):
        return _of_mark(settings, arm, options, study)
    finding = _of_causes(settings, arm, options, study)
    return replace(finding, cautions=finding.cautions + code_cautions(settings.adjust_for, study))


def _of_causes(settings: EfficacySettings, arm: Column, options: dict[str, Any], study: Study) -> Finding:
    strains = _along(settings, study) if settings.show == "trend" else settings.causes or study.causes
    options |= {"causes": None if strains == study.causes else one_or_list(strains)}
    if settings.show == "cumulative":
        require_times(settings.times, study)
    fit = study.assign(
        "efficacy",
        call("efficacy_by_cause", study.sample, arm, adjust_for=list(settings.adjust_for) or None, **options),
        long=study.is_long(_PASSES * len(strains) * (len(settings.adjust_for) + 1)),
    )
    against = joined([*map(named, strains)]) if len(strains) <= _MOST_NAMED else f"each of {len(strains)} causes"
    allowing = _allowing(settings)
    of = f"of {_arms(fit)} against {against}{allowing}"
    if settings.show == "cumulative":
        return _cumulative(fit, of, settings, study)
    caption = f"Efficacy (1 − hazard ratio) {of}"
    if settings.show == "hazard":
        return Finding(f"What is the efficacy {of}?", fit, caption=caption)
    if settings.show == "sieve":
        test = study.assign("sieve", attribute(fit, "sieve_test"))
        return Finding(f"Does efficacy differ between the strains{allowing}?", test, caption=caption, unshown=(fit,))
    scores = list(settings.trend_scores) or None
    test = study.assign("trend", method(fit, "trend_test", scores=scores, alternative=settings.alternative))
    ranked = [strain for _, strain in sorted(enumerate(strains), key=lambda each: scores[each[0]] if scores else 0)]
    question = f"Does efficacy {_MOVES[settings.alternative]} along {', '.join(map(named, ranked))}{allowing}?"
    caption += ". The figure's p-value is for any difference between the strains, and not for the trend"
    return Finding(question, test, caption=caption, unshown=(fit,))


def _cumulative(fit: Step, of: str, settings: EfficacySettings, study: Study) -> Finding:
    times, comparison = require_times(settings.times, study), attribute(fit, "comparison")
    table = study.assign("cumulative_efficacy", method(fit, "cumulative", list(times)))
    followed = study.assign("risks_of_arms_at_times", method(comparison, "at", list(times)))
    chosen = one_of(times, settings.time)
    time, cautions = leading_time(followed.value, times if chosen is None else (chosen,), study)
    if time is None:
        raise cr.InputError("That time lies outside an arm's follow-up. Choose one at which both arms are followed.")
    when, strains = times_in_words((time,), study), settings.causes or study.causes
    risks = method(comparison, "focus", time, cause=study.cause if study.cause in strains else strains[0])
    return Finding(
        f"What is the efficacy {of}, by {times_in_words(times, study)}?",
        fit,
        {"time": time},
        {
            f"Cumulative efficacy by {times_in_words(times, study)}": table,
            f"The arms' risks by {when}": study.assign("risks_of_arms", risks),
        },
        cautions,
        caption=f"Cumulative efficacy (1 − ratio of cumulative incidences) by {when} {of}",
        unshown=(followed,),
        measures={table: measure_of(fit, "Cumulative efficacy", "percent", study, "")},
        sentence=_read_cumulative(fit.value, table.value[table.value["time"] == time], when, settings),
    )


def _read_cumulative(result: cr.EfficacyByCause, rows: pd.DataFrame, when: str, settings: EfficacySettings) -> str:
    trial, allowing = result._trial, _allowing(settings)
    each = [f"{trial.describe(row)} against {describe_cause(row['cause'])}" for row in rows.to_dict("records")]
    sentences = [f"By {when}, the efficacy of {trial.comparison}{allowing}{',' * bool(allowing)} is {joined(each)}."]
    if trial.threshold is not None:
        above = [*map(describe_cause, rows["cause"][rows["threshold_p_value"] <= trial.tail])]
        rest = "; against the rest it may or may not" * (len(above) < len(rows))
        shown = f"shown to exceed {trial.bar}"
        verdict = (
            f"{shown} against {joined(above)}{rest}" if above else f"not {shown}{' against any' * (len(rows) > 1)}"
        )
        sentences.append(f"At the one-sided {100 * trial.tail:g}% level, it is {verdict}.")
    return (
        f"{' '.join(sentences)} This efficacy is 1 − the ratio of the arms' cumulative incidences. The table "
        f"“{result.title}” gives 1 − the hazard ratio instead, over the whole follow-up."
    )


def _allowing(settings: EfficacySettings) -> str:
    """Such as ", adjusted for age, within strata of region". Cumulative risks are adjusted for their strata too."""
    adjusted, strata = () if _by_mark(settings) else settings.adjust_for, settings.strata
    if settings.show == "cumulative":
        adjusted, strata = (*dict.fromkeys((*adjusted, *strata)),), ()
    return f", adjusted for {joined(adjusted)}" * bool(adjusted) + f", within strata of {joined(strata)}" * bool(strata)


def _of_mark(settings: EfficacySettings, arm: Column, options: dict[str, Any], study: Study) -> Finding:
    if (mark := settings.mark) is None:
        raise Incomplete("Choose the mark.")
    options |= {"missing_depends_on": list(settings.missing_depends_on) or None}
    expression = call("efficacy_by_mark", study.sample, arm, mark, **options)
    fit = study.assign("mark_efficacy", expression, long=study.is_long(_PASSES))
    caption = f"Efficacy (1 − hazard ratio) of {_arms(fit)}, by {mark}{_allowing(settings)}"
    if settings.show == "mark-check":
        check = study.assign("mark_check", method(fit, "check_assumptions"))
        question = f"Is there evidence against the model of efficacy by {mark}?"
        return Finding(question, check, caption=f"The {mark} of each failure against its time, by arm")
    if settings.show == "mark-sieve":
        test = study.assign("mark_sieve", method(fit, "trend_test", alternative=settings.alternative))
        question = _trend_question(settings, settings.alternative)
        caption += ". The figure's p-value is two-sided" * (settings.alternative != "two-sided")
        return Finding(question, test, caption=caption, unshown=(fit,))
    tables = {}
    if settings.marks:
        tables[f"Efficacy at chosen values of {mark}, as proportions"] = study.assign(
            "efficacy_at_marks", method(fit, "at", list(settings.marks))
        )
    if settings.bands:
        tables["Band for the whole curve of efficacy"] = study.assign("efficacy_band", method(fit, "bands"))
    if settings.coefficients:
        tables["The line of the log hazard ratio"] = study.assign("efficacy_line", attribute(fit, "coefficients"))
    return Finding(f"What is the efficacy of {_arms(fit)} at each {mark}?", fit, tables=tables, caption=caption)


def _arms(fit: Step) -> str:
    """Such as "vaccine compared with placebo". Arms that are codes go with the name of their column."""
    result = fit.value
    arms = result.treated, result.control
    are_words = all(isinstance(arm, str) for arm in arms) and max(map(len, arms)) > _LONGEST_CODE
    return " compared with ".join(arm if are_words else f"{result.arm} = {arm}" for arm in arms)


def _by_mark(settings: EfficacySettings) -> bool:
    return settings.show.startswith("mark")


def _has_threshold(settings: EfficacySettings) -> bool:
    return settings.show in ("hazard", "cumulative", "mark")


def _along(settings: EfficacySettings, study: Study) -> Labels:
    """The strains in the order of a trend."""
    strains = settings.causes or study.causes
    return tuple(dict.fromkeys([*(each for each in settings.order if each in strains), *strains]))


def _trend_question(settings: EfficacySettings, alternative: str) -> str:
    mark = "the mark" if settings.mark is None else settings.mark
    along = f"as {mark} rises" if _by_mark(settings) else "along the strains"
    return f"Does efficacy {_MOVES[alternative]} {along}?"

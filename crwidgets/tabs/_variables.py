"""The Variables tab: what every analysis should know of the columns."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import ipywidgets as widgets

import crstats as cr
from crstats.data._units import SECONDS
from crwidgets import _html
from crwidgets._form import Changes, Form, fold
from crwidgets._naming import Naming
from crwidgets._page import Page, Surroundings
from crwidgets._problems import Incomplete, problems_to
from crwidgets._proposals import UNITS, propose_unit
from crwidgets._script import Listing
from crwidgets._session import as_program
from crwidgets._settings.data import Unknown
from crwidgets._settings.values import Column, Label, Labels
from crwidgets._study import Study
from crwidgets._titles import TITLES
from crwidgets.tabs._data_summary import sample_summary
from crwidgets.tabs._variables_editor import ask_cut_labels, ask_labels, ask_reference, ask_variable, titles
from crwidgets.tabs._variables_overview import overview

_MOST_AT_HAND = 8  # labels beside a role; the editor has those of any column
_NONE = {None: "(none)"}


class VariablesPage(Page):
    def __init__(self, name: str, panel: Surroundings) -> None:
        super().__init__(name, panel)
        self.summary, self.overview, self.code = widgets.HTML(), widgets.HTML(), widgets.HTML()
        self.output.children = [self.summary, fold("Python code", self.code), self.overview]
        self._edited: Column | None = None
        self._refusal = ""

    def change(self, action: Callable[[], Changes | None]) -> None:
        """After a refusal, the controls go back to what holds, and the summary stays in sight."""

        def attempt() -> None:
            try:
                self.session.change(self.name, action() or {})
            except cr.Error as error:
                self._refusal = f"{error} Nothing was changed."

        super().change(attempt)

    def ask(self) -> None:
        form, study = self.form, self.session.study
        study.require_data()
        if study.data.layout == "table":
            raise Incomplete("A table of counts has no variables. It can be analysed in the Order tab.", "order")
        naming, has_sample = study.naming, study.has_sample  # without one, the controls must still allow a repair
        _ask_unit(form, naming)
        _ask_outcome_labels(form, naming)
        if has_sample:
            _ask_interests(form, study)
            if following := next((tab for tab in ("describe", "incidence") if tab in self.panel.tabs), None):
                self.offer_tab(following, f"Go on to {TITLES[following]}")
        form.html("rule", "<hr>")
        self._edited = self._edited if self._edited in naming.table.names else None
        label = "Rename, label, order or cut a variable"
        form.choose("edited", label, {None: "Choose…"} | titles(naming), value=self._edited, store=self._edit)
        if self._edited is not None:
            with form.row("editor", "crw-card"):
                ask_variable(form, naming, self._edited)
        with form.folded("Weights and clusters"):
            _ask_sampling(form, naming)
        with form.folded("Events of unknown cause"):
            _ask_unknown(form, naming, self.session.workspace.formula_for(study.data))
        if study.variables.unknown_by_formula and not has_sample:
            self.actions.button("no formula", "Do without the formula", lambda: {"unknown_by_formula": False})

    def answer(self) -> None:
        study, refusal, self._refusal = self.session.study, self._refusal, ""
        self.message.value = _html.notice("error", refusal) if refusal else ""
        self.code.value = self.overview.value = ""
        with problems_to(lambda message: setattr(self.summary, "value", message)):
            self.summary.value = sample_summary(study)
            self.code.value = _html.tag("pre", as_program([Listing().lines([study.sample])]))
        with suppress(cr.Error):  # the summary has told of it
            self.overview.value = overview(study, self._edited)
        self.reveal()

    def _edit(self, column: Column | None) -> Changes:
        self._edited = column
        return {}


def _ask_unit(form: Form, naming: Naming) -> None:
    def record_in(unit: str | None) -> Changes:
        shown = naming.variables.shown_unit
        return {"unit": unit, "shown_unit": shown if unit in SECONDS and unit != shown else None}

    unit, proposed = naming.unit, propose_unit(naming.data, naming.table)
    with form.row("units"):
        if not naming.data.has_dates:
            units = {None: "(not stated)"} | {each: each for each in UNITS}
            form.choose("unit", "Times are in", units, value=unit, store=record_in)
        if unit in SECONDS or naming.variables.shown_unit:
            form.choose(
                "shown_unit",
                "Show them in",
                SECONDS.keys(),
                value=naming.shown_unit,
                store=lambda new: {"shown_unit": None if new == unit else new},
            )
    if proposed and unit is None:
        form.button("proposed unit", f"Use {proposed}, as the column's name says", partial(record_in, proposed))
    elif proposed:
        doubt = "" if unit == proposed else f", not {unit}"
        form.hint("unit", f"The name of the time column says {proposed}{doubt}. Check that this is so.")


def _ask_outcome_labels(form: Form, naming: Naming) -> None:
    data = naming.data

    def rename(position: int, text: str) -> Changes:
        renamed = (
            replace(each, cause=text.strip()) if at == position else each for at, each in enumerate(data.indicators)
        )
        return {"data.indicators": tuple(renamed)}

    if data.layout == "indicators":
        form.html("outcome heading", _html.tag("p", "Names of the causes", "crw-label"))
        with form.row("outcome labels", "crw-labels"):
            for at, each in enumerate(data.indicators):
                column = str(each.indicator)
                form.text(f"cause {at}", column, empty=column, value=each.cause, store=partial(rename, at))
    elif data.outcome is not None and 0 < len(naming.outcomes) <= _MOST_AT_HAND:
        form.html("outcome heading", _html.tag("p", "Labels of the outcomes", "crw-label"))
        ask_labels(form, "outcome", naming, data.outcome)


def _ask_interests(form: Form, study: Study) -> None:
    naming = study.naming
    form.choose("cause", "Cause of interest", {None: "(the first)"} | {each: str(each) for each in study.causes})
    form.choose("group", "Groups to compare", _NONE | {name: study.columns.title(name) for name in study.groupings})
    if study.group in naming.origins:
        column, is_cut = naming.origins[study.group]
        if is_cut:
            ask_cut_labels(form, "group", naming, column)
        elif column not in naming.fixed and naming.variable(column).kind != "number":
            if len(naming.levels(column)) <= _MOST_AT_HAND:
                ask_labels(form, "group", naming, column)
            ask_reference(form, "group", "Reference group, such as the controls", naming, column)
    form.numbers("times", f"Times of interest ({study.unit or study.time})", empty="for example 1, 3, 5")


def _ask_sampling(form: Form, naming: Naming) -> None:
    data = naming.data
    taken = (*data.outcome_columns, data.entry, data.counts)
    free = {column: title for column, title in titles(naming).items() if column not in taken}
    numbers = {column: title for column, title in free.items() if naming.table.is_numeric(column)}
    form.choose("weights", "Sampling weights", _NONE | numbers)
    form.hint("weights", "Such as one over a subject's chance of being in the study.")
    form.choose("cluster", "Clusters", _NONE | free)
    form.hint("cluster", "The centre, family or matched set, within which subjects may be alike.")


def _ask_unknown(form: Form, naming: Naming, formula: str | None) -> None:
    data, variables = naming.data, naming.variables
    among = {naming.outcome(each.outcome): tuple(map(naming.outcome, each.among)) for each in variables.unknown}

    def worded(outcomes: Labels) -> dict[Label, str]:
        return {each: naming.outcome_title(each) for each in outcomes}

    def declare(outcomes: Labels) -> Changes:
        known = {each: tuple(cause for cause in among.get(each, ()) if cause not in outcomes) for each in outcomes}
        return {"unknown": tuple(Unknown(*each) for each in known.items())}

    def limit(outcome: Label, causes: Labels) -> Changes:
        limited = among | {outcome: () if causes == naming.causes else causes}
        return {"unknown": tuple(Unknown(*each) for each in limited.items())}

    empty = ("",) if "" in naming.table.outcomes(data.outcome) else ()
    events = tuple(each for each in (*naming.outcomes, *empty) if each not in naming.censored)
    question = "Which outcomes are events whose cause is not known?"
    form.several("unknown", question, worded(events), value=tuple(among), store=declare)
    form.hint("unknown", "They are shared among the known causes. Leaving them out would bias the results.")
    if not among:
        return
    for at, (outcome, causes) in enumerate(among.items() if len(naming.causes) > 2 or any(among.values()) else ()):
        label = f"“{naming.outcome_title(outcome)}” may be"
        form.several(
            f"among {at}", label, worded(naming.causes), value=causes or naming.causes, store=partial(limit, outcome)
        )
    if variables.unknown_by_formula:
        form.hint("formula", f"What explains them came with the sample, as {formula or 'a formula'}. It is not saved.")
        form.button("columns for formula", "Choose columns in its place", lambda: {"unknown_by_formula": False})
        return
    others = {column: title for column, title in titles(naming).items() if column not in {*naming.fixed, data.outcome}}
    form.several("unknown_depends_on", "What explains why a cause is not known?", others)
    form.hint("depends", "The time of the event always counts, and so do the groups and covariates of each analysis.")

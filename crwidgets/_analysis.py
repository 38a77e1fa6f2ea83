"""A tab's finding, with what holds for every tab: its rows, doubts about its data, and its figure's options."""

from dataclasses import replace

from crwidgets._figure import figure_options
from crwidgets._finding import Finding
from crwidgets._settings.values import AnalysisSettings
from crwidgets._study import Study
from crwidgets.tabs import ANALYSIS_TABS


def analyse(tab: str, choices: AnalysisSettings, study: Study) -> Finding:
    """A result on some of the rows says so in its question, which goes wherever the result does."""
    finding = replace(ANALYSIS_TABS[tab].analyse(choices, study), figure_options=figure_options(choices.figure))
    if tab == "plan":
        return finding
    finding = replace(finding, cautions=(*study.cautions, *finding.cautions))
    if not study.rows_in_words:
        return finding
    scope = f"Only rows with {study.rows_in_words}."
    return replace(finding, question=f"{finding.question} ({scope})", scope=scope)

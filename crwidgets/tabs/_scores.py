"""The Scores tab."""

from crwidgets._finding import Finding
from crwidgets._form import Form
from crwidgets._problems import Incomplete
from crwidgets._settings.specialised import ScoresSettings
from crwidgets._study import Study


def ask(form: Form, settings: ScoresSettings, study: Study) -> None:
    study.require_sample()


def analyse(settings: ScoresSettings, study: Study) -> Finding:
    raise Incomplete("This tab has no analysis yet.")

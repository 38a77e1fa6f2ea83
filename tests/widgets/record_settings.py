"""Write the stored files of the present version of the saved format: ``python -m tests.widgets.record_settings``.

Run it whenever a field is added before a release. Once that version is released, its files never change.
"""

import json
import sys
from pathlib import Path

import crwidgets
from crwidgets._settings.file import FORMAT, VERSION

RELEASED = 2
FOLDER = Path(__file__).parent
# One member of each kind of list, with only what it must have, so that their defaults are stored too.
BARE = {
    "data": {"indicators": [{}], "filters": [{"column": "a"}], "merges": [{}]},
    "variables": {"columns": [{"column": "a"}], "unknown": [{"outcome": "a"}]},
    "pins": [{"tab": "plan", "data": {}, "choices": {}}],
}
_CHOICES = {
    "data": {
        "source": {"kind": "example", "name": "mgus2"},
        "time": "months",
        "cause": "cause",
        "censored": ["censored"],
        "filters": [{"column": "age", "low": 75}],
        "confirmed": True,
    },
    "variables": {
        "unit": "months",
        "shown_unit": "years",
        "columns": [
            {"column": "sex", "name": "Sex", "labels": [["F", "Women"], ["M", "Männer"]], "reference": "M"},
            {"column": "age", "cut": {"points": [80], "name": "Age group"}},
        ],
        "group": "Sex",
        "cause": "progression",
        "times": [1, 3, 5],
    },
    "describe": {"columns": ["age", "Age group"], "means": ["age"]},
    "incidence": {"figure": {"title": "By sex", "xlim": [0, 10], "grayscale": True}, "decimals": 2},
    "compare": {"first": "progression", "second": "death", "alternative": "less", "interval": [0, 5]},
    "groups": {"show": "logrank"},
    "regression": {"covariates": ["Sex", "Age group"], "show": "table", "analysis": "multivariable"},
    "report": {"title": "Over 75"},
    "opened": ["describe", "incidence", "compare", "groups", "regression"],
}


def defaults(version):
    return crwidgets.explore(settings={"format": FORMAT, "version": version, **BARE}, tabs="plan").settings


def record():
    panel = crwidgets.explore(settings={"format": FORMAT, "version": VERSION, **_CHOICES})
    for tab in _CHOICES["opened"]:
        panel.run(tab)
    panel.pin("compare", note="As planned.", title="The first five years")
    stored = FOLDER / f"analysis_version_{VERSION}.crstats"
    stored.unlink(missing_ok=True)
    panel.save(stored)
    (FOLDER / f"code_version_{VERSION}.txt").write_text(panel.code, "utf-8")
    (FOLDER / f"defaults_version_{VERSION}.json").write_text(json.dumps(defaults(VERSION), indent=2) + "\n", "utf-8")


if __name__ == "__main__":
    if VERSION <= RELEASED:
        sys.exit(f"Version {VERSION} is released, so its files stay. Raise VERSION in crwidgets/_settings/file.py.")
    record()

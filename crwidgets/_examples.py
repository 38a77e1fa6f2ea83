"""The bundled tables, with all that the Data and Variables tabs would ask about them."""

from dataclasses import replace

from crwidgets._settings.data import DataSettings, Source, Unknown, VariablesSettings

EXAMPLES = {
    "hoel": "Irradiated mice (Hoel)",
    "mgus2": "Gammopathy (Mayo Clinic)",
    "aids_trial": "AIDS trial (table of counts)",
    "vaccine_trial": "Vaccine trial (simulated)",
    "simulated_two_viruses": "Two viruses (simulated)",
}
_SETTINGS = {
    "hoel": (
        DataSettings(time="days", cause="cause", no_censoring=True),
        VariablesSettings(group="environment", cause="lymphoma", times=(300, 600), unit="days"),
    ),
    "mgus2": (
        DataSettings(time="months", cause="cause", censored=("censored",)),
        VariablesSettings(group="sex", cause="progression", times=(5, 10, 20), unit="months", shown_unit="years"),
    ),
    "vaccine_trial": (
        DataSettings(time="months", cause="infection", censored=("none",)),
        VariablesSettings(
            group="arm",
            cause="matched",
            times=(12, 24),
            unit="months",
            unknown=(Unknown("unsequenced"),),
            unknown_depends_on=("arm", "viral_load"),
        ),
    ),
    "simulated_two_viruses": (
        DataSettings(time="stop", cause="infection", censored=("none",), entry="start", id="id"),
        VariablesSettings(group="origin", cause="virus 1", times=(5, 10), unit="years"),
    ),
}


def example_settings(name: str) -> tuple[DataSettings, VariablesSettings]:
    data, variables = _SETTINGS.get(name, (DataSettings(layout="table"), VariablesSettings()))
    return replace(data, source=Source("example", name), confirmed=True), variables

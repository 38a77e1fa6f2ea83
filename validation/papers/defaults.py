"""Our default tests beside the papers' versions, on the same samples."""

import math
from functools import partial
from typing import Any

import pandas as pd

import crstats as cr
from validation.pages import markdown_table
from validation.papers.report import MOST_STANDARD_ERRORS, for_each

TESTS: dict[str, partial[Any]] = {
    "supremum, incidence": partial(cr.supremum_test, ordering="incidence"),
    "supremum, hazard": partial(cr.supremum_test, ordering="hazard"),
    "rank, middle": partial(cr.rank_test, scores="middle"),
}
VERSIONS: dict[str, dict[str, Any]] = {"paper": {"standardize": False, "method": "asymptotic"}, "default": {}}
# The sample size, λ₂ under the alternative, and the censoring.
DESIGNS: dict[str, tuple[int, float, dict[str, float]]] = {
    "No censoring": (50, 2, {}),
    "Light, rate 1": (50, 2, {"censoring_rate": 1}),
    "Heavy, rate 3": (50, 2, {"censoring_rate": 3}),
    "Follow-up ends at 0.1": (500, 1.5, {"follow_up": 0.1}),
}


def simulate(design: str, measure: str, replicates: int) -> pd.DataFrame:
    n, lambda2, censoring = DESIGNS[design]
    model = cr.simulate.block_basu(0, 1, 1 if measure == "Level" else lambda2, **censoring)
    tests = {
        f"{name}/{version}": partial(test, **options)
        for name, test in TESTS.items()
        for version, options in VERSIONS.items()
    }
    options = {"causes": (1, 2), "alternative": "less"}
    study = cr.power(tests, model, n, options=options, n_replicates=replicates, rng=list(DESIGNS).index(design))
    return study.tidy().set_index("test")


def compare(quick: bool) -> tuple[str, list[str]]:
    """The section of the page, and any default whose level is above 5%."""
    replicates = 20 if quick else 2000
    runs = [(design, measure, replicates) for design in DESIGNS for measure in ("Level", "Power")]
    rows: dict[tuple[str, str], dict[str, str]] = {}
    problems = []
    for (design, measure, _), table in zip(runs, for_each(simulate, runs), strict=True):
        for key, result in table.iterrows():
            name, version = key.split("/")
            n, lambda2, _ = DESIGNS[design]
            row = rows.setdefault((design, name), {"Design": f"{design}; n = {n}, λ₂ = {lambda2}", "Test": name})
            row[f"{measure}, {version}"] = f"{100 * result['estimate']:.1f} ± {100 * result['std_error']:.1f}"
            excess = (result["estimate"] - 0.05) / math.sqrt(0.05 * 0.95 / replicates)
            if (measure, version) == ("Level", "default") and excess > MOST_STANDARD_ERRORS:
                problems.append(f"{design}, {name}: the default test has the level {result['estimate']:.1%}.")
    caption = (
        f"Percent of {replicates:,} samples rejected at the 5% level, one-sided, ± one standard error. The level is "
        "under `block_basu(0, 1, 1)` and the power under `block_basu(0, 1, λ₂)`."
    )
    return f"{caption}\n\n{markdown_table(pd.DataFrame(list(rows.values())))}", problems

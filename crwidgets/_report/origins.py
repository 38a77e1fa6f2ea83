"""What findings were made from, and what a reader needs to make them again."""

import platform
from collections.abc import Sequence
from importlib import metadata
from typing import TypeAlias

import pandas as pd

import crstats as cr
from crwidgets._finding import Finding
from crwidgets._script import Step
from crwidgets._settings.whole import Pin

Reported: TypeAlias = Sequence[tuple[Finding, Pin | None]]

_PACKAGES = ("numpy", "scipy", "pandas", "statsmodels", "matplotlib")


def all_steps(findings: Reported) -> list[Step]:
    return list(dict.fromkeys(step for finding, _ in findings for top in finding.steps for step in _ancestry(top)))


def sample_of(finding: Finding) -> Step | None:
    return next((step for step in reversed(_ancestry(finding.step)) if isinstance(step.value, cr.Sample)), None)


def is_simulated(sample: Step) -> bool:
    """Whether it was drawn from a plan's model, and so rests on no data that were brought in."""
    return not any(step.origin for step in _ancestry(sample))


def how_to_run(findings: Reported) -> list[str]:
    needs = dict.fromkeys(need for step in all_steps(findings) if (need := _how_to_get(step)))
    return ["Install crstats. This report holds no rows of the data.", *needs]


def versions() -> str:
    others = [f"{name} {metadata.version(name)}" for name in _PACKAGES]
    return ", ".join([f"crstats {cr.__version__}", f"Python {platform.python_version()}", *others])


def _ancestry(step: Step) -> list[Step]:
    return list(dict.fromkeys([*(ancestor for need in step.needs for ancestor in _ancestry(need)), step]))


def _how_to_get(step: Step) -> str:
    if not step.origin or not isinstance(step.value, pd.DataFrame):
        return step.origin
    return f"{step.origin} It had {len(step.value):,} rows and {step.value.shape[1]:,} columns."

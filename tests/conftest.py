import importlib.util
import os
import shutil
import sys

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

NEEDS = {
    "r": (["Rscript"], ["rpy2"], "R with cmprsk, survival, mvtnorm and quadprog, and rpy2"),
    "browser": (
        ["chromium"],
        ["playwright", "jupyterlab", "voila"],
        "Chromium, Playwright, JupyterLab and Voilà",
    ),
}


def pytest_runtest_setup(item):
    for marker, (programs, modules, description) in NEEDS.items():
        if item.get_closest_marker(marker) is None:
            continue
        if not (all(map(shutil.which, programs)) and all(map(importlib.util.find_spec, modules))):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {description}")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")

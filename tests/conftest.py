import functools
import importlib.util
import os
import shutil
import subprocess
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


@functools.cache
def has_r():
    probe = 'for (name in c("cmprsk", "survival", "mvtnorm", "quadprog")) find.package(name)'
    return (
        shutil.which("Rscript")
        and importlib.util.find_spec("rpy2")
        and subprocess.run(["Rscript", "-e", probe], capture_output=True).returncode == 0
    )


def has_browser():
    return shutil.which("chromium") and all(map(importlib.util.find_spec, ["playwright", "jupyterlab", "voila"]))


NEEDS = {
    "r": (has_r, "R with cmprsk, survival, mvtnorm and quadprog, and rpy2"),
    "browser": (has_browser, "Chromium, Playwright, JupyterLab and Voilà"),
}


def pytest_runtest_setup(item):
    for marker, (is_there, description) in NEEDS.items():
        if item.get_closest_marker(marker) and not is_there():
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {description}")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")

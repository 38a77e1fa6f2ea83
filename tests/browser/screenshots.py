"""Pictures of every tab, light and dark, in a window of 1280 × 720.

``python -m tests.browser.screenshots FOLDER`` writes them, and ``panel.png``, the picture in the manual.
"""

import sys
import tempfile
from pathlib import Path

from PIL import Image

from crwidgets._titles import TITLES
from tests.browser.driver import LAB_OPTIONS, chromium, new_page, run_in_lab, serving, write_notebook

EVERY_TAB = """\
import crwidgets
from tests.widgets.support import enter

panel = crwidgets.explore(analysis="vaccine.crstats")
enter(panel, "Try an example", "Vaccine trial (simulated)")
panel.set("regression", covariates=["arm", "age"], show="table")
panel.set("unknown", n_resamples=199)
panel.set("plan", show="power", n_replicates=100)
for tab in ("incidence", "regression", "describe"):
    panel.pin(tab)
for tab in ("compare", "efficacy", "unknown", "plan"):
    panel.run(tab)
"""
PATIENTS = """\
import crwidgets
from tests.widgets.support import enter

panel = crwidgets.explore(analysis="gammopathy.crstats")
enter(panel, "Try an example", "Gammopathy (Mayo Clinic)")
panel.set("scores", covariates=["age", "sex"], cross_validate=2)
for tab in ("scores", "order"):
    panel.run(tab)
"""
# Scores and orders need every cause to be known.
_NOTEBOOKS = {
    "vaccine": (EVERY_TAB, [name for name in TITLES if name not in ("order", "scores")]),
    "patients": (PATIENTS, ["order", "scores", "incidence"]),
}


def main(target):
    target.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as name, chromium() as browser:
        folder = Path(name)
        with serving("jupyterlab", folder, *LAB_OPTIONS) as address:
            for notebook, (code, tabs) in _NOTEBOOKS.items():
                (folder / f"{notebook}.py").write_text(code)
                write_notebook(folder / f"{notebook}.ipynb", f"from {notebook} import panel; panel")
                with new_page(browser, width=1280, height=720) as page:
                    panel = run_in_lab(page, address, f"{notebook}.ipynb")
                    for theme in ("Dark", "Light"):
                        panel.use_theme(theme)
                        for tab in tabs:
                            panel.open(TITLES[tab])
                            panel.result.wait_for()
                            page.wait_for_timeout(500)
                            page.screenshot(path=target / f"{notebook}-{tab}-{theme.lower()}.png")
                    panel.root.screenshot(path=target / "panel.png")
    Image.open(target / "panel.png").convert("RGB").quantize(128).save(target / "panel.png", optimize=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

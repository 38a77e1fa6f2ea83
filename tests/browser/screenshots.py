"""Pictures of every tab, light and dark, in a window 900 px wide.

``python -m tests.browser.screenshots FOLDER`` writes them, and ``panel.png``, the picture in the README.
"""

import sys
import tempfile
from pathlib import Path

from PIL import Image

from crwidgets.tabs import TITLES
from tests.browser.driver import LAB_OPTIONS, chromium, new_page, run_in_lab, serving, write_notebook

EVERY_TAB = """\
import crwidgets
panel = crwidgets.explore()
panel.set("data", source={"kind": "example", "name": "mgus2"})
panel.set("data", time="months", cause="cause", censored=["censored"], confirmed=True)
panel.set("incidence", by=["sex"])
panel.set("groups", by=["sex"])
panel.set("regression", covariates=["age", "sex"], show="adjusted-test")
panel.set("plan", show="power", n_replicates=100)
panel.run()
panel.pin("compare")
panel.pin("groups")
panel.set("data")
panel"""
MICE = """\
import crstats as cr, crwidgets
mice = cr.datasets.hoel().query("environment == 'conventional'")
panel = crwidgets.explore(mice, time="days", cause="cause", censored="other")
panel.set("compare", first="sarcoma", second="lymphoma", alternative="less", interval=(0, 500))
panel"""
README_HEIGHT = 694


def visit_tabs(panel):
    """Open each tab in turn, and yield its name once its result is on screen."""
    for name, title in TITLES.items():
        panel.open(title)
        panel.result.wait_for()
        yield name


def main(target):
    target.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as name, chromium() as browser:
        folder = Path(name)
        write_notebook(folder / "tabs.ipynb", EVERY_TAB)
        write_notebook(folder / "mice.ipynb", MICE)
        with serving("jupyterlab", folder, *LAB_OPTIONS) as address:
            with new_page(browser, height=1200, device_scale_factor=1.5) as page:
                panel = run_in_lab(page, address, "mice.ipynb")
                panel.reading.wait_for()
                page.wait_for_timeout(500)
                page.screenshot(path=target / "panel.png", clip=panel.root.bounding_box() | {"height": README_HEIGHT})
                Image.open(target / "panel.png").convert("RGB").quantize(128).save(target / "panel.png", optimize=True)
            with new_page(browser, height=1800) as page:
                panel = run_in_lab(page, address, "tabs.ipynb")
                for theme in ("Light", "Dark"):
                    panel.use_theme(theme)
                    for tab in visit_tabs(panel):
                        page.wait_for_timeout(500)
                        panel.root.screenshot(path=target / f"{tab}-{theme.lower()}.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

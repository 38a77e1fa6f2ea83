"""Chromium, driving the panel in JupyterLab and Voilà."""

import shutil
import sys
from contextlib import contextmanager

import nbformat

from crwidgets._titles import TITLES
from tests.browser.servers import PATIENCE, ROOT, running

CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
LAB_OPTIONS = [
    "--ServerApp.allow_root=True",
    "--ServerApp.port_retries=0",
    "--ServerApp.jpserver_extensions={'jupyterlab': True, 'jupyter_lsp': False}",
    "--LabApp.expose_app_in_browser=True",
    "--LabApp.extension_manager=readonly",
    "--LabApp.news_url=None",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
]
_IDENTITY = """() => window.jupyterapp.shell.currentWidget.model?.cells.get(0).outputs.toJSON()
    .map(output => output.data?.['application/vnd.jupyter.widget-view+json']?.model_id).find(Boolean)"""


def write_notebook(path, *cells):
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    cells = [nbformat.v4.new_code_cell(cell) for cell in cells]
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)


@contextmanager
def serving(module, folder, *options):
    """Run JupyterLab or Voilà on the checkout, and yield a maker of its addresses."""
    where = ["--Voila.ip=127.0.0.1", "--token"] if module == "voila" else ["--ip=127.0.0.1"]
    with running([sys.executable, "-m", module, *options, *where], folder, PYTHONPATH=str(ROOT)) as server:
        yield server.address


@contextmanager
def chromium():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=CHROMIUM_FLAGS, ignore_default_args=["--hide-scrollbars"]
        )
        yield browser
        browser.close()


@contextmanager
def new_page(browser, height=1400, width=900, **options):
    context = browser.new_context(viewport={"width": width, "height": height}, **options)
    context.set_default_timeout(PATIENCE * 1000)
    context.route(lambda url: not url.startswith(("http://127.0.0.1:", "file:")), lambda route: route.abort())
    try:
        yield context.new_page()
    finally:
        context.close()


def lab_command(page, command, **arguments):
    page.evaluate(
        "([name, args]) => window.jupyterapp.commands.execute(name, args).then(() => {})", [command, arguments]
    )


def wait_for_notebook(page):
    page.wait_for_function(
        """() => {
            const notebook = window.jupyterapp?.shell.currentWidget;
            return notebook?.context?.isReady && notebook.sessionContext?.session?.kernel?.status === 'idle';
        }"""
    )


def run_in_lab(page, address, notebook):
    """Open a notebook with the side bar closed, run it, and return its first panel."""
    page.goto(address(f"lab/tree/{notebook}?reset"))
    wait_for_notebook(page)
    page.evaluate("window.jupyterapp.shell.collapseLeft()")
    lab_command(page, "notebook:run-all-cells")
    return PanelDriver(page)


class PanelDriver:
    """The panel as a user meets it: by the words on the screen."""

    def __init__(self, page):
        self.page = page
        self.root = page.locator(".crw-panel").first
        self.tab = self.root.locator(".crw-page:visible")
        self.result = self.tab.locator(".crw-output:not(.crw-stale):visible")
        self.reading = self.result.locator(".crw-reading")
        self.tab.wait_for()

    def identity(self):
        """In JupyterLab, what tells this panel from the next that its cell makes."""
        return self.page.wait_for_function(f"({_IDENTITY})()").json_value()

    def wait_for_another(self, identity):
        self.page.wait_for_function(f"old => (({_IDENTITY})() ?? old) !== old", arg=identity)
        self.tab.wait_for()

    def use_theme(self, theme):
        lab_command(self.page, "apputils:change-theme", theme=f"JupyterLab {theme}")
        self.page.locator(f"body[data-jp-theme-name='JupyterLab {theme}']").wait_for(state="attached")

    def open(self, title):
        name = next(name for name in TITLES if TITLES[name] == title)
        self.title(title).click()
        self.root.locator(f".crw-page-{name}").wait_for()

    def title(self, title):
        return self.root.get_by_role("tab", name=title, exact=True)

    def button(self, label):
        return self.root.get_by_role("button", name=label).locator("visible=true")

    def control(self, label):
        return self.tab.get_by_label(label, exact=True).locator("visible=true")

    def choose(self, label, wording):
        # ipywidgets shows an option's spaces as non-breaking ones, and keeps the wording as its value.
        self.control(label).select_option(value=wording)

    def type(self, label, text):
        self.control(label).fill(text)
        self.control(label).press("Enter")

    def press(self, label):
        self.tab.get_by_role("button", name=label).locator("visible=true").click()

    def unfold(self, title):
        self.tab.get_by_text(title, exact=True).click()

    def clipped(self):
        """Visible parts that stick out of the panel, or whose text is cut off. Tables may scroll."""
        return self.root.evaluate(
            """panel => [...panel.querySelectorAll('label, button, select, input, img, p, pre, li')]
                .filter(part => part.offsetParent && !part.closest('.crw-table'))
                .filter(part => part.getBoundingClientRect().right > panel.getBoundingClientRect().right + 1
                    || (!part.matches('input, select') && part.clientHeight && part.scrollWidth > part.clientWidth + 1))
                .map(part => part.outerHTML.slice(0, 150))"""
        )

    def faint(self, theme):
        """Visible text that is light in the light theme, or dark in the dark one."""
        return self.root.evaluate(
            r"""(panel, dark) => [...panel.querySelectorAll('label, select, input[type=text], p, pre, li, td, th')]
                .filter(part => part.offsetParent)
                .filter(part => (+getComputedStyle(part).color.match(/\d+/g)[1] > 128) !== dark)
                .map(part => part.outerHTML.slice(0, 150))""",
            theme == "Dark",
        )

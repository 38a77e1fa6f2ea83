"""JupyterLab and Voilà on loopback, and Chromium to drive them."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import nbformat

from crwidgets.tabs import TITLES

ROOT = Path(__file__).parents[2]
PATIENCE = 120  # seconds, for a busy machine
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
    "--ServerApp.jpserver_extensions=jupyter_lsp=False",
    "--LabApp.expose_app_in_browser=True",
    "--LabApp.extension_manager=readonly",
    "--LabApp.news_url=None",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
]
# Nothing that asks the internet or covers the panel, and every cell drawn whether in sight or not.
LAB_SETTINGS = {
    "apputils-extension/notification": '{"fetchNews": "false", "checkForUpdates": false}',
    "notebook-extension/tracker": '{"windowingMode": "none"}',
}


def write_notebook(path, *cells):
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    cells = [nbformat.v4.new_code_cell(cell) for cell in cells]
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)


@contextmanager
def serving(module, folder, *options):
    """Run a Jupyter server that reads none of the user's configuration, and yield a maker of its addresses."""
    home, token = folder / ".jupyter", secrets.token_hex(16)
    for name, content in LAB_SETTINGS.items():
        path = home / "lab" / "user-settings" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content)
    places = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | dict.fromkeys(places, str(home)) | {"PYTHONPATH": str(ROOT), "JUPYTER_TOKEN": token}
    environment.pop("MPLBACKEND", None)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    where = ["--Voila.ip=127.0.0.1", f"--token={token}"] if module == "voila" else ["--ip=127.0.0.1"]
    command = [sys.executable, "-m", module, *options, "--no-browser", f"--port={port}", *where]
    with (home / "server.log").open("w") as log:
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    try:
        _wait_for(server, port, home / "server.log")
        yield lambda path="": f"http://127.0.0.1:{port}/{path}{'&' if '?' in path else '?'}token={token}"
    finally:
        server.terminate()
        try:
            server.wait(30)
        except subprocess.TimeoutExpired:
            server.kill()


def _wait_for(server, port, log):
    deadline = time.monotonic() + PATIENCE
    while server.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.2)
    raise RuntimeError(f"The server did not start:\n{log.read_text()}")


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
def new_page(browser, height=1400, **options):
    context = browser.new_context(viewport={"width": 900, "height": height}, **options)
    context.set_default_timeout(PATIENCE * 1000)
    context.route(lambda url: not url.startswith("http://127.0.0.1:"), lambda route: route.abort())
    try:
        yield context.new_page()
    finally:
        context.close()


def lab_command(page, command, **arguments):
    page.evaluate(
        "([name, args]) => window.jupyterapp.commands.execute(name, args).then(() => {})", [command, arguments]
    )


def run_in_lab(page, address, notebook):
    """Open a notebook with the side bar closed, run it, and return its first panel."""
    page.goto(address(f"lab/tree/{notebook}?reset"))
    page.wait_for_function(
        """() => {
            const notebook = window.jupyterapp?.shell.currentWidget;
            return notebook?.context?.isReady && notebook.sessionContext?.session?.kernel?.status === 'idle';
        }"""
    )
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

    def use_theme(self, theme):
        lab_command(self.page, "apputils:change-theme", theme=f"JupyterLab {theme}")
        self.page.locator(f"body[data-jp-theme-name='JupyterLab {theme}']").wait_for(state="attached")

    def open(self, title):
        name = next(name for name in TITLES if TITLES[name] == title)
        self.root.get_by_role("tab", name=title, exact=True).click()
        self.root.locator(f".crw-page-{name}").wait_for()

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

import subprocess

import pytest

from tests.browser import driver, servers


@pytest.fixture(scope="module")
def browser():
    """Playwright keeps an event loop running, which panels in later test files would take for a kernel's."""
    with driver.chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with driver.new_page(browser) as page:
        yield page


@pytest.fixture
def laptop(browser):
    """A page as large as a small laptop's screen."""
    with driver.new_page(browser, width=1280, height=720) as page:
        yield page


@pytest.fixture
def expect():
    from playwright.sync_api import expect

    return expect


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """The commands of a wheel that is installed outside the checkout."""
    prefix = tmp_path_factory.mktemp("installed")
    commands = servers.install_wheel(prefix)
    code = "import crwidgets; print(crwidgets.__file__)"
    assert subprocess.check_output([commands / "python", "-I", "-c", code], text=True).startswith(str(prefix))
    return commands


@pytest.fixture(scope="session")
def lab(installed, tmp_path_factory):
    """A JupyterLab of the installed wheel, started in the ordinary way."""
    command = [installed / "python", "-m", "jupyterlab", "--ip=127.0.0.1", *driver.LAB_OPTIONS]
    with servers.running(command, tmp_path_factory.mktemp("lab")) as server:
        yield server

import pytest

from tests.browser import driver


@pytest.fixture(scope="session")
def browser():
    with driver.chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with driver.new_page(browser) as page:
        yield page


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    """The folder of a running JupyterLab, and a maker of its addresses."""
    folder = tmp_path_factory.mktemp("lab")
    with driver.serving("jupyterlab", folder, *driver.LAB_OPTIONS) as address:
        yield folder, address

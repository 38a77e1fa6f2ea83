import json
import re
import shlex
import sys
from urllib.error import HTTPError
from urllib.parse import quote

import pytest

import crstats as cr
import crwidgets
from tests.browser.driver import PanelDriver, lab_command, wait_for_notebook
from tests.browser.servers import running, wait_until

pytestmark = pytest.mark.browser

STEM = 'o\'b "mäuse" 数 #1 %20 <b>'


def listed(page, name):
    page.evaluate("window.jupyterapp.shell.activateById('filebrowser')")
    return page.locator(".jp-DirListing-item").filter(has=page.get_by_text(name, exact=True))


def test_the_file_browser_opens_data_and_analyses(laptop, lab, expect):
    page, folder = laptop, lab.folder / "my data"
    folder.mkdir()
    cr.datasets.hoel().to_csv(folder / f"{STEM}.csv", index=False)
    (folder / "notes.md").touch()
    page.goto(lab.address("lab/tree/my data?reset"))
    page.locator(".jp-Launcher").wait_for()
    analyse = page.get_by_role("menuitem", name="Analyse competing risks")

    listed(page, "notes.md").click(button="right")
    expect(page.get_by_role("menuitem", name="Rename")).to_be_visible()
    expect(analyse).to_be_hidden()
    page.keyboard.press("Escape")
    listed(page, f"{STEM}.csv").click(button="right")
    analyse.click()
    panel = PanelDriver(page)
    expect(panel.tab).to_contain_text("181")
    expect(page.locator(".jp-FileBrowser")).to_be_hidden()
    assert panel.root.bounding_box()["y"] < 150
    panel.open("Plan a study")

    # A reloaded page finds the live panel, which a new one would rob of an upload.
    first = panel.identity()
    wait_until(lambda: first in (folder / f"{STEM}.ipynb").read_text("utf-8"))
    with page.expect_response("**/crstats/cell*"):
        page.goto(lab.address(f"lab/tree/my data/{quote(STEM)}.ipynb?reset"))
    panel.open("Data")
    panel.open("Plan a study")
    assert panel.identity() == first

    listed(page, f"{STEM}.csv").click(button="right")
    analyse.click()
    expect(page.locator(".jp-FileBrowser")).to_be_hidden()
    page.evaluate("window.jupyterapp.shell.currentWidget.sessionContext.shutdown()")
    listed(page, f"{STEM}.crstats").dblclick()
    panel.wait_for_another(first)
    expect(panel.root.locator(".crw-page-plan")).to_be_visible()
    expect(page.locator("#jp-main-dock-panel > .lm-TabBar .lm-TabBar-tab", has_text="mäuse")).to_have_count(1)
    made = {path.name for path in folder.glob("[!.]*")}
    assert made == {"notes.md", *(f"{STEM}.{suffix}" for suffix in ("csv", "crstats", "ipynb"))}

    # Once edited, the cell waits for the user.
    page.evaluate(
        """() => {
            const cell = window.jupyterapp.shell.currentWidget.model.cells.get(0).sharedModel;
            cell.setSource(cell.getSource() + "; open('ran', 'a').write('once')");
        }"""
    )
    with page.expect_response("**/crstats/cell*"):
        page.evaluate("window.jupyterapp.shell.currentWidget.sessionContext.restartKernel()")
    wait_for_notebook(page)
    assert not (folder / "ran").exists()
    lab_command(page, "notebook:run-all-cells")
    wait_until(lambda: (folder / "ran").exists() and (folder / "ran").read_text())
    assert (folder / "ran").read_text() == "once"


def test_a_cell_that_kills_its_kernel_is_not_run_again(laptop, lab):
    folder = lab.folder / "fatal"
    folder.mkdir()
    (folder / "crwidgets.py").write_text("import os\nwith open('runs', 'a') as file: file.write('x')\nos._exit(1)")
    notebook = json.load(lab.request("crstats/notebook", {"path": "fatal"}))["path"]
    questions = []
    laptop.on("request", lambda request: "crstats/cell" in request.url and questions.append(request))
    laptop.goto(lab.address(f"lab/tree/{notebook}?reset"))
    laptop.get_by_role("dialog").get_by_text("appears to have died").wait_for()
    wait_for_notebook(laptop)
    laptop.evaluate("window.jupyterapp.shell.currentWidget.sessionContext.session.kernel.requestKernelInfo()")
    assert len(questions) == 1 and (folder / "runs").read_text() == "x"


def test_the_extension_needs_the_token_and_stays_within_the_servers_folder(lab):
    before = set(lab.folder.parent.rglob("*.ipynb"))
    for body, token, status in [({"path": ""}, False, 403), ({"path": ".."}, True, 404), ({"path": 1}, True, 400)]:
        with pytest.raises(HTTPError) as refusal:
            lab.request("crstats/notebook", body, token)
        assert refusal.value.code == status
    assert set(lab.folder.parent.rglob("*.ipynb")) == before


def careless_settings(home):
    """A user's Jupyter that listens elsewhere, asks for no token, and has another Python as its kernel."""
    (home / "kernels" / "python3").mkdir(parents=True)
    kernel = {"argv": ["/no/python", "-m", "ipykernel_launcher"], "display_name": "Other", "language": "python"}
    (home / "kernels" / "python3" / "kernel.json").write_text(json.dumps(kernel))
    server = {"ip": "127.0.0.2", "token": ""}
    for name in ("jupyter_server_config.json", "voila.json"):
        (home / name).write_text(json.dumps({"ServerApp": server, "Voila": server, "IdentityProvider": {"token": ""}}))
    return {"JUPYTER_PATH": str(home), "JUPYTER_CONFIG_DIR": str(home), "JUPYTER_TOKEN": ""}


@pytest.mark.parametrize("options", [[], ["--app"]], ids=["JupyterLab", "Voilà"])
def test_the_command_serves_this_user_alone_and_stop_ends_a_long_run(laptop, installed, tmp_path, expect, options):
    page, folder, opened = laptop, tmp_path / "my study", tmp_path / "opened"
    folder.mkdir()
    (folder / "private.png").write_text("private")
    endless = crwidgets.explore(analysis=folder / f"{STEM}.crstats")
    endless.set("plan", show="power", test="gray", n_replicates=1_000_000)
    endless.close()
    recorder = shlex.join([sys.executable, "-c", f"import sys; open({str(opened)!r}, 'w').write(sys.argv[1])", "%s"])
    command = [installed / "crstats", f"my study/{STEM}.crstats", "--allow-root", *options]
    variables = careless_settings(tmp_path / "home") | {"BROWSER": recorder}

    with running(command, tmp_path, settings={}, open_browser=True, **variables) as server:
        printed = wait_until(lambda: re.search(r"http://127\.0\.0\.1:\S+token=(\w{32,})\n", server.log.read_text()))
        address = wait_until(lambda: opened.exists() and opened.read_text())
        assert printed[1] not in address
        page.goto(address, wait_until="commit")
        panel = PanelDriver(page)

        assert len(server.family()) > 1 and server.listens_on() == {"127.0.0.1"}
        assert "/login" in server.request("", token=False).url
        for path in ("api/kernels/0-0-0-0-0", "voila/files/private.png", "files/private.png"):
            try:
                assert "/login" in server.request(path, token=False).url
            except HTTPError as refusal:
                assert refusal.code in (403, 404)

        panel.press("Run")
        stop = panel.root.get_by_role("button", name="Stop")
        expect(stop).to_be_in_viewport()
        stop.click()
        expect(stop).to_be_hidden()
        expect(panel.tab).to_contain_text(re.compile("stopped", re.I))
        expect(page.get_by_text("Jupyter news")).to_have_count(0)

        panel.open("Data")
        panel.choose("Try an example", "Irradiated mice (Hoel)")
        expect(panel.tab).to_contain_text("181")
        panel.open("Incidence")
        expect(panel.result.locator("img")).to_be_in_viewport(ratio=1)
        expect(page.locator("[class*=crw-still]")).to_be_hidden()
        if options:
            page.reload()
            expect(panel.result.locator("img")).to_be_visible()
        assert [path.name for path in folder.glob("*.crstats")] == [f"{STEM}.crstats"]
        assert "hoel" in (folder / f"{STEM}.crstats").read_text("utf-8")
        assert bool(list(folder.glob("*.ipynb"))) != bool(options)
        page.close()

"""Servers on loopback, and an installed copy of the wheel for them to run from."""

import json
import os
import secrets
import shutil
import site
import socket
import subprocess
import sys
import sysconfig
import tempfile
import time
import venv
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

ROOT = Path(__file__).parents[2]
PATIENCE = 120  # seconds, for a busy machine
# Nothing that asks the internet or covers the panel, and every cell drawn whether in sight or not.
LAB_SETTINGS = {
    "apputils-extension/notification": '{"fetchNews": "false", "checkForUpdates": false}',
    "notebook-extension/tracker": '{"windowingMode": "none"}',
}


def install_wheel(prefix):
    """Build the wheel and install it in a new environment, which borrows all else from ours. Return its bin folder."""
    venv.create(prefix, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(prefix)}))
    # A folder that is named in a .pth file has its own .pth files ignored, and so the editable install.
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    # Jupyter's pages and the other extensions, but not the one of the editable install.
    for shared in (Path("share", "jupyter"), Path("etc", "jupyter")):
        shutil.copytree(sys.prefix / shared, prefix / shared, ignore=shutil.ignore_patterns("crstats*", "*.map"))

    def run(*arguments, cwd=prefix):
        return subprocess.check_output([prefix / "bin" / "python", "-I", *arguments], cwd=cwd, text=True)

    run("-m", "hatchling", "build", "--target", "wheel", "--directory", prefix, cwd=ROOT)
    run("-m", "pip", "install", "--no-deps", "--no-index", "--ignore-installed", *prefix.glob("*.whl"))
    return prefix / "bin"


@dataclass
class Server:
    process: subprocess.Popen
    folder: Path
    port: int
    token: str
    log: Path

    def address(self, path=""):
        return f"http://127.0.0.1:{self.port}/{path}{'&' if '?' in path else '?'}token={self.token}"

    def request(self, path, body=None, token=True, **headers):
        address = self.address(path) if token else f"http://127.0.0.1:{self.port}/{path}"
        request = Request(address, None if body is None else json.dumps(body).encode(), headers)
        return build_opener(ProxyHandler({})).open(request, timeout=PATIENCE)

    def family(self):
        """The server's process, and then its kernels'."""
        import psutil

        server = psutil.Process(self.process.pid)
        return [server, *server.children(recursive=True)]

    def listens_on(self):
        return {
            connection.laddr.ip
            for process in self.family()
            for connection in process.net_connections()
            if connection.status == "LISTEN"
        }

    def kernel(self, notebook):
        """The process of a notebook's kernel."""
        [session] = [found for found in json.load(self.request("api/sessions")) if found["path"] == notebook]
        [process] = [child for child in self.family()[1:] if session["kernel"]["id"] in child.cmdline()[-1]]
        return process


@contextmanager
def running(command, folder, settings=LAB_SETTINGS, open_browser=False, **variables):
    """Run a Jupyter server in a folder, where it reads none of the user's configuration."""
    with tempfile.TemporaryDirectory() as name:
        home, token = Path(name), secrets.token_hex(16)
        for plugin, content in settings.items():
            path = home / "lab" / "user-settings" / "@jupyterlab" / f"{plugin}.jupyterlab-settings"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(content)
        places = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
        inherited = {key: value for key, value in os.environ.items() if key not in ("MPLBACKEND", "PYTHONPATH")}
        environment = inherited | dict.fromkeys(places, name) | {"JUPYTER_TOKEN": token} | variables
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        command = [*command, f"--port={port}", *([] if open_browser else ["--no-browser"])]
        with (home / "server.log").open("w") as log:
            process = subprocess.Popen(
                command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        server = Server(process, folder, port, token, home / "server.log")
        try:
            wait_until(lambda: _answers(server))
            yield server
        finally:
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()
            print(server.log.read_text()[-4000:])  # pytest shows it beside a failure


def _answers(server):
    assert server.process.poll() is None, "the server did not start"
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", server.port)) == 0


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return found

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from jupyter_client.kernelspec import KernelSpecManager

import crstats as cr
from crwidgets.starting import _command
from crwidgets.starting._kernel import own_kernel
from crwidgets.starting._listening import free_port


@pytest.fixture
def refusal(tmp_path, monkeypatch):
    """The command's message, once it is clear that it started no server and wrote nothing."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JUPYTER_CONFIG_DIR", str(tmp_path))
    monkeypatch.setattr(_command, "import_module", lambda name: pytest.fail("it started"))
    monkeypatch.setattr(_command.util, "find_spec", lambda name: True)
    Path("trial.csv").touch()
    Path("trial.ipynb").touch()

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            _command.main(arguments)
        assert sorted(os.listdir()) == ["trial.csv", "trial.ipynb"]
        return stop.value.code

    return run


def test_a_wrong_file_is_named(refusal, tmp_path):
    assert refusal("trail.csv") == f"crstats: There is no file 'trail.csv' in {tmp_path}. Did you mean 'trial.csv'?"
    assert "Check the name" in refusal("nowhere/trial.csv")
    assert "--app opens no notebook" in refusal("--app", "trial.ipynb")


@pytest.mark.parametrize(
    ("options", "module", "name"), [([], "jupyterlab", "JupyterLab"), (["--app"], "voila", "Voilà")]
)
def test_a_missing_extra_is_named(refusal, monkeypatch, options, module, name):
    monkeypatch.setattr(_command.util, "find_spec", lambda wanted: None if wanted == module else True)
    message = refusal(*options)
    assert f"{name} is not installed" in message and 'pip install ".[lab]"' in message


def test_a_busy_port_is_refused_if_asked_for_and_else_passed_over(refusal, monkeypatch, capsys):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        assert f"Port {port} is in use" in refusal("--port", str(port))
        monkeypatch.setattr("crwidgets.starting._listening._USUAL_PORTS", [port])
        assert free_port(None) not in (port, 0)
    assert refusal("--port", "70000") == 2 and "from 0 to 65535" in capsys.readouterr().err


def test_root_must_insist(refusal, monkeypatch):
    pytest.importorskip("jupyter_server")
    monkeypatch.setattr(os, "geteuid", lambda: 0, raising=False)
    assert "add --allow-root" in refusal("--port", "0", "trial.csv")
    assert "add --allow-root" in refusal("--port", "0", "--app")


def test_the_command_starts_without_the_statistics():
    command = [sys.executable, "-X", "importtime", "-m", "crwidgets", "--version"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=True)
    assert done.stdout == f"crstats {cr.__version__}\n"
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "argparse" in loaded and not loaded & {"crstats", "numpy", "ipywidgets", "jupyter_server"}


@pytest.mark.parametrize(
    ("pythons", "expected"),
    [
        ({"python3": "python", "a": sys.executable}, "python3"),
        ({"python3": "/another/python", "mine": sys.executable}, "mine"),
        ({"python3": "/another/python"}, "crstats"),
    ],
)
def test_the_kernel_runs_the_servers_own_python(tmp_path, pythons, expected):
    for name, python in pythons.items():
        (tmp_path / name).mkdir()
        spec = {"argv": [python, "-m", "ipykernel_launcher"], "display_name": name, "language": "python"}
        (tmp_path / name / "kernel.json").write_text(json.dumps(spec))
    manager = KernelSpecManager(kernel_dirs=[str(tmp_path)])
    assert own_kernel(manager) == own_kernel(manager) == expected
    assert manager.get_kernel_spec(expected).argv[0] in ("python", sys.executable)

"""Use an installed copy as the README tells a new user to."""

import re
import subprocess
import sys
from importlib import resources, util
from pathlib import Path

import crstats
import crwidgets

assert Path(crstats.__file__).is_relative_to(sys.prefix), "this is the checkout, not the installed copy"
assert all((resources.files(package) / "py.typed").is_file() for package in (crstats, crwidgets))
assert not any(map(util.find_spec, ("rpy2", "jupyterlab"))), "the base install must not need these"
assert all(len(getattr(crstats.datasets, name)()) for name in crstats.datasets.__all__)

for shared in ("share/jupyter/labextensions/crstats/extension.js", "etc/jupyter/jupyter_server_config.d/crstats.json"):
    assert Path(sys.prefix, shared).is_file(), shared
command = subprocess.run([Path(sys.executable).with_name("crstats")], capture_output=True, text=True)
assert command.returncode == 1 and 'pip install ".[lab]"' in command.stderr, command.stderr

session: dict = {}
for block in re.findall(r"```python\n(.*?)```", Path(sys.argv[1]).read_text(encoding="utf-8"), re.S):
    exec(block, session)

panel = crwidgets.explore(session["sample"])
assert panel.results and "crstats" in panel.code
for report in ("report.html", "report.ipynb"):
    panel.report(report)
    assert "image/png" in Path(report).read_text(encoding="utf-8")
print("The installed copy works.")

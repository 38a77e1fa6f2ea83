"""The ``crstats`` command. It checks all that it can before it loads a server or writes a file."""

import argparse
import difflib
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module, metadata, util
from pathlib import Path

from crwidgets.starting._documents import NOTEBOOK_SUFFIX
from crwidgets.starting._listening import Listening, Refusal, free_port


def main(arguments: Sequence[str] | None = None) -> None:
    options = _parser().parse_args(arguments)
    try:
        target = _target(options.file, options.app)
        _check_installed(options.app)
        listening = Listening(free_port(options.port), open_browser=not options.no_browser)
        if not options.allow_root:
            _check_not_root()
        with suppress(KeyboardInterrupt):
            import_module(f"crwidgets.starting.{'_app' if options.app else '_lab'}").serve(target, listening)
    except Refusal as refusal:
        sys.exit(f"crstats: {refusal}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="crstats",
        description="Analyse competing risks by clicking, in your browser. Only this computer can connect.",
        epilog="The analysis is saved beside the data as you work. Give the same file again to carry on.",
    )
    add = parser.add_argument
    add("file", nargs="?", default=".", help="a data file or a saved .crstats analysis (default: a new analysis)")
    add("--app", action="store_true", help="show the panel alone, without JupyterLab around it")
    add("--no-browser", action="store_true", help="print the address, but open no browser")
    add("--port", type=_port, help="the port to listen on (default: the first free one from 8888)")
    add("--allow-root", action="store_true", help="run even as root, as in a container")
    add("--version", action="version", version=f"crstats {metadata.version('crstats')}")
    return parser


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to 65535")
    return int(text)


def _target(name: str, app: bool) -> Path:
    # Links are not followed: the analysis belongs where the user sees the file.
    path = Path(os.path.abspath(os.path.expanduser(name)))
    if not os.path.exists(path):
        nearby: list[str] = []
        with suppress(OSError):
            nearby = difflib.get_close_matches(path.name, os.listdir(path.parent), n=1, cutoff=0.8)
        remedy = f"Did you mean {nearby[0]!r}?" if nearby else "Check the name, or leave it out for a new analysis."
        raise Refusal(f"There is no file {path.name!r} in {path.parent}. {remedy}")
    folder = path if path.is_dir() else path.parent
    if not os.access(path, os.R_OK) or not os.access(folder, os.R_OK):
        raise Refusal(f"You may not read {path}. Ask its owner for access, or for a copy.")
    if app and path.is_file() and path.suffix.lower() == NOTEBOOK_SUFFIX:
        raise Refusal("--app opens no notebook. Give the data file or the .crstats analysis, or leave out --app.")
    return path


def _check_installed(app: bool) -> None:
    server, title = ("voila", "Voilà") if app else ("jupyterlab", "JupyterLab")
    for module, name in [(server, title), ("ipykernel", "ipykernel")]:
        if util.find_spec(module) is None:
            raise Refusal(
                f"{name} is not installed. Install crstats again with its lab extra. In its folder, that is:\n\n"
                f'    {sys.executable} -m pip install ".[lab]"'
            )


def _check_not_root() -> None:
    if not hasattr(os, "geteuid") or os.geteuid() != 0:
        return
    from jupyter_server.serverapp import ServerApp

    configured = ServerApp()
    configured.load_config_file()
    if not configured.allow_root:
        raise Refusal(
            "As root, the panel could read and write every file of this computer. "
            "Run crstats as an ordinary user, or add --allow-root."
        )

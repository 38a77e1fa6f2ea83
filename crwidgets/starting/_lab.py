"""JupyterLab, opened on the panel's notebook."""

from pathlib import Path
from typing import Any
from urllib.parse import quote

from jupyterlab.labapp import LabApp

from crwidgets.starting._documents import NOTEBOOK_SUFFIX, cannot_write, folder_of, notebook_for
from crwidgets.starting._kernel import own_kernel
from crwidgets.starting._listening import Listening, Refusal

# Voilà's extension would hand out the folder's pictures without asking for the token.
_SERVER_EXTENSIONS = {"jupyterlab": True, "crwidgets.starting": True, "voila.server_extension": False}
# The prompt for Jupyter's news would cover a corner of the panel, and Voilà's button would lead nowhere.
_UNWANTED = ("@jupyterlab/apputils-extension:announcements", "@voila-dashboards/jupyterlab-preview")


def serve(target: Path, listening: Listening) -> None:
    # As arguments, these overrule the user's configuration, which might open the server to others.
    options = {
        "ServerApp.ip": listening.ip,
        "ServerApp.port": listening.port,
        "ServerApp.port_retries": 0,
        "ServerApp.allow_remote_access": False,
        "IdentityProvider.token": listening.token,
        "PasswordIdentityProvider.token": listening.token,
        "ServerApp.root_dir": folder_of(target),
        "ServerApp.allow_root": True,  # the command has seen to that
        "ServerApp.log_level": "ERROR",
        "LabApp.log_level": "ERROR",
        "ServerApp.answer_yes": True,  # one Ctrl+C is enough, since every change is saved
        "ServerApp.jpserver_extensions": _SERVER_EXTENSIONS,
        # In case pip was told to install where Jupyter does not look.
        "LabApp.extra_labextensions_path": Path(__file__).with_name("labextensions"),
    }
    server = LabApp.initialize_server([f"--{name}={value}" for name, value in options.items()])
    try:
        is_notebook = target.is_file() and target.suffix.lower() == NOTEBOOK_SUFFIX
        notebook = target if is_notebook else notebook_for(target, own_kernel(server.kernel_spec_manager))
    except OSError as error:
        raise Refusal(cannot_write(error)) from None
    page = f"lab/tree/{quote(notebook.name)}"
    server.default_url = server.base_url + page
    server.open_browser = listening.open_browser
    server.web_app.settings["page_config_hook"] = _without_unwanted
    server.io_loop.add_callback(listening.announce, f"{server.connection_url}{page}", notebook)
    server.start()


def _without_unwanted(handler: object, page: dict[str, Any]) -> dict[str, Any]:
    return page | {"disabledExtensions": [*page.get("disabledExtensions", []), *_UNWANTED]}

"""The panel alone, in Voilà."""

import html
import logging
import tempfile
import threading
import webbrowser
from pathlib import Path
from typing import Any

from jupyter_server import DEFAULT_STATIC_FILES_PATH
from tornado.ioloop import IOLoop
from voila.app import Voila

from crwidgets.starting._cell import literal
from crwidgets.starting._documents import cell_for, folder_of, write_notebook
from crwidgets.starting._kernel import SPARE_KERNEL, offer_spare_kernel
from crwidgets.starting._listening import Listening

# The panel leaves room for JupyterLab's bars, which are not here.
_FULL_HEIGHT = 'display({"text/html": "<style>:root { --crw-around: 125px }</style>"}, raw=True)'


class PanelApp(Voila):
    def init_settings(self) -> dict[str, Any]:
        settings = super().init_settings()
        offer_spare_kernel(self.kernel_spec_manager)
        # Without a static path, each refused request prints a traceback in place of an error page.
        return settings | {"allow_remote_access": False, "static_path": DEFAULT_STATIC_FILES_PATH}


def serve(target: Path, listening: Listening) -> None:
    folder, cell = folder_of(target), cell_for(target)
    # Voilà hands out the pictures beside its notebook without asking for the token, so the notebook lies elsewhere.
    with tempfile.TemporaryDirectory(prefix="crstats-", ignore_cleanup_errors=True) as scratch:
        code = "\n".join([_FULL_HEIGHT, f"import os; os.chdir({literal(str(folder))})", cell.code])
        notebook = write_notebook(Path(scratch, "crstats.ipynb"), code, SPARE_KERNEL)
        address = {"ip": listening.ip, "port": listening.port, "port_retries": 0, "token": listening.token}
        app = PanelApp(**address, config_file_paths=[], open_browser=False, log_level="ERROR")
        app.initialize([str(notebook), "--show_tracebacks=True", "--VoilaConfiguration.file_denylist=.*"])
        IOLoop.current().add_callback(listening.announce, app.connection_url, folder / cell.analysis)
        if listening.open_browser:
            IOLoop.current().add_callback(_open_browser, listening.with_token(app.connection_url), Path(scratch))
        logging.getLogger("tornado").setLevel(logging.ERROR)
        app.start()


def _open_browser(address: str, private_folder: Path) -> None:
    """Voilà's own way leaves the token out. A file keeps it from the list of processes, which others can read."""
    page = private_folder / "open.html"
    page.write_text(f'<meta http-equiv="refresh" content="0;url={html.escape(address)}">', encoding="utf-8")
    threading.Thread(target=webbrowser.open, args=(page.as_uri(),), daemon=True).start()

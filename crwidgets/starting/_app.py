"""The panel alone, in Voilà."""

import html
import tempfile
import threading
import webbrowser
from pathlib import Path
from typing import Any

from tornado.ioloop import IOLoop
from voila.app import Voila

from crwidgets.starting._cell import literal
from crwidgets.starting._documents import cell_for, folder_of, write_notebook
from crwidgets.starting._kernel import SPARE_KERNEL, offer_spare_kernel
from crwidgets.starting._listening import Listening


class _App(Voila):
    def init_settings(self) -> dict[str, Any]:
        settings = super().init_settings()
        offer_spare_kernel(self.kernel_spec_manager)
        return settings | {"allow_remote_access": False}


def serve(target: Path, listening: Listening) -> None:
    folder, cell = folder_of(target), cell_for(target)
    # Voilà hands out the pictures beside its notebook without asking for the token, so the notebook lies elsewhere.
    with tempfile.TemporaryDirectory(prefix="crstats-", ignore_cleanup_errors=True) as scratch:
        code = f"import os; os.chdir({literal(str(folder))})\n{cell.code}"
        notebook = write_notebook(Path(scratch, "crstats.ipynb"), code, SPARE_KERNEL)
        app = _App(config_file_paths=[])
        options = [f"--Voila.ip={listening.ip}", f"--port={listening.port}", "--Voila.port_retries=0"]
        options += [f"--Voila.token={listening.token}", "--Voila.log_level=WARN", "--no-browser"]
        app.initialize([str(notebook), *options, "--show_tracebacks=True", "--VoilaConfiguration.file_denylist=.*"])
        IOLoop.current().add_callback(listening.announce, app.connection_url, folder / cell.analysis)
        if listening.open_browser:
            IOLoop.current().add_callback(_open_browser, listening.with_token(app.connection_url), Path(scratch))
        app.start()


def _open_browser(address: str, private_folder: Path) -> None:
    """Voilà's own way leaves the token out. A file keeps it from the list of processes, which others can read."""
    page = private_folder / "open.html"
    page.write_text(f'<meta http-equiv="refresh" content="0;url={html.escape(address)}">', encoding="utf-8")
    threading.Thread(target=webbrowser.open, args=(page.as_uri(),), daemon=True).start()

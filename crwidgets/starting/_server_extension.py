"""What extension.js asks of Jupyter's server, so that it and the command follow the same rules."""

import posixpath
from pathlib import Path
from typing import Any

from jupyter_server.auth.decorator import authorized
from jupyter_server.base.handlers import APIHandler
from jupyter_server.serverapp import ServerApp
from jupyter_server.utils import ensure_async, to_os_path, url_path_join
from tornado import web

from crwidgets.starting._cell import is_own
from crwidgets.starting._documents import cannot_write, notebook_for
from crwidgets.starting._kernel import own_kernel


class _Handler(APIHandler):
    auth_resource = "contents"

    def text(self, name: str) -> str:
        body: Any = self.get_json_body()
        if not isinstance(body, dict) or not isinstance(body.get(name), str):
            raise web.HTTPError(400, f"The request needs {name!r}, as text.")
        return body[name]


class NotebookHandler(_Handler):
    """From the path of a file or a folder to the path of its notebook, and the kernel for it."""

    @web.authenticated
    @authorized
    async def post(self) -> None:
        # Jupyter refuses here what is missing, hidden or outside its folder.
        found = await ensure_async(self.contents_manager.get(self.text("path"), content=False))
        target = Path(to_os_path(found["path"], self.contents_manager.root_dir))
        kernel = own_kernel(self.kernel_spec_manager)
        try:
            notebook = notebook_for(target, kernel)
        except OSError as error:
            raise web.HTTPError(403, "%s", cannot_write(error)) from None
        folder = found["path"] if target.is_dir() else posixpath.dirname(found["path"])
        self.finish({"path": posixpath.join(folder, notebook.name), "kernel": kernel})


class CellHandler(_Handler):
    """Whether a cell's code is the panel's own."""

    @web.authenticated
    @authorized
    def post(self) -> None:
        self.finish({"own": is_own(self.text("code"))})


def _load_jupyter_server_extension(server: ServerApp) -> None:
    own_kernel(server.kernel_spec_manager)  # an earlier notebook may name the spare kernel
    handlers = {"notebook": NotebookHandler, "cell": CellHandler}
    server.web_app.add_handlers(
        ".*$", [(url_path_join(server.base_url, "crstats", name), handler) for name, handler in handlers.items()]
    )

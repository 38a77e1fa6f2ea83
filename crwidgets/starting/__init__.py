"""Starting the panel without code: the ``crstats`` command, and the two halves of the JupyterLab extension.

Every Jupyter server of the installation imports this, so nothing here may import crstats or the panel.
"""


def _jupyter_server_extension_points() -> list[dict[str, str]]:
    return [{"module": "crwidgets.starting._server_extension"}]

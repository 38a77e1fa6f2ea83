"""Run the notebooks: to store their outputs, or to print their findings and write HTML reports."""

import argparse
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

NOTEBOOKS = Path(__file__).parent.parent / "notebooks"
_WIDGET = "application/vnd.jupyter.widget-view+json"


def run(path: Path, folder: Path) -> Any:
    """The notebook, run in a folder, with outputs that need no widgets and no trace of this run."""
    notebook = nbformat.read(path, as_version=4)
    # Sockets in the private folder, where the system has them, keep the kernel off the network.
    config = Config(KernelManager={"transport": "ipc", "ip": str(folder / "kernel")} if os.name == "posix" else {})
    client = NotebookClient(notebook, config=config, timeout=600, record_timing=False, store_widget_state=False)
    # With any other back end that the caller has set, the figures would be left out without a word.
    client.execute(cwd=folder, env=os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"})
    notebook.metadata["language_info"] = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # Progress bars and warnings go to stderr. Results repeat their warnings as notes.
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
            for output in cell.outputs:
                output.get("data", {}).pop(_WIDGET, None)
    return notebook


def findings(notebook: Any) -> str:
    """What the cells tagged "findings" printed."""
    cells = [cell for cell in notebook.cells if "findings" in cell.metadata.get("tags", [])]
    return "".join(output.get("text", "") for cell in cells for output in cell.outputs)


def write_report(notebook: Any, path: Path) -> None:
    from nbconvert import HTMLExporter

    path.parent.mkdir(parents=True, exist_ok=True)
    # Without these scripts the page needs no network.
    exporter = HTMLExporter(mathjax_url="", require_js_url="", mermaid_js_url="")
    path.write_text(exporter.from_notebook_node(notebook, {"metadata": {"name": path.stem}})[0], encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation.notebooks", description=__doc__)
    parser.add_argument("names", nargs="*", help="notebooks, without .ipynb; all by default")
    parser.add_argument("--store", action="store_true", help="write the outputs into the notebooks")
    parser.add_argument("--reports", type=Path, help="a folder for an HTML report of each, and its Word files")
    options = parser.parse_args()
    for path in [NOTEBOOKS / f"{name}.ipynb" for name in options.names] or sorted(NOTEBOOKS.glob("*.ipynb")):
        with tempfile.TemporaryDirectory() as folder:
            notebook = run(path, Path(folder))
            print(f"== {notebook.cells[0].source.splitlines()[0].lstrip('# ')}\n{findings(notebook)}")
            if options.reports:
                write_report(notebook, report := options.reports / f"{path.stem}.html")
                documents = [shutil.copy(document, options.reports) for document in Path(folder).glob("*.docx")]
                print(f"Written: {', '.join(map(str, [report, *documents]))}\n")
        if options.store:
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main()

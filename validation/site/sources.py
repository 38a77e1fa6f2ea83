"""Gather the site's sources, so that the pages in the repository can stay plain Markdown."""

import base64
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat

from validation.pages import DOCS
from validation.site import reference

ROOT = DOCS.parent

# The menus: under each page, captions with the pages that they head. A name that ends in "/" stands for the
# pages of that folder, in the order in which the page above links to them.
MENUS = {
    "index": {"": ["docs/guide/README", "docs/analyses", "docs/gallery", "docs/reference", "docs/methods/README"]},
    "docs/guide/README": {
        "First": ["docs/installing"],
        "Lessons": ["docs/guide/"],
        "Finding a call": ["docs/which-test", "docs/coming-from-r"],
        "By clicking": ["docs/starting", "docs/panel", "docs/saved-analyses"],
    },
    "docs/analyses": {"": ["notebooks/"]},
    "docs/reference": {
        "Functions and classes": ["api/"],
        "Rules and options": [
            f"docs/{name}"
            for name in ("your-data", "files", "formulas", "results", "figures", "tables", "planning", "limits")
        ]
        + ["docs/panel-settings"],
        "The project": ["docs/upgrading", "docs/architecture"],
    },
    "docs/methods/README": {
        "Methods": ["docs/methods/"],
        "Evidence": ["docs/validation", "docs/papers", "docs/simulations", "docs/performance"],
    },
}


def gather(source: Path) -> None:
    """Write the README, the pages, the notebooks and the reference into a new folder, with their menus."""
    shutil.rmtree(source, ignore_errors=True)
    shutil.copytree(DOCS, source / "docs")
    shutil.copy(ROOT / "README.md", source / "index.md")
    for folder in ("notebooks", "api"):
        (source / folder).mkdir()
    for path in (ROOT / "notebooks").glob("*.ipynb"):
        page = source / "notebooks" / f"{path.stem}.md"
        page.write_text("\n\n".join(_notebook_blocks(path, page)) + "\n", encoding="utf-8")
    texts, topics = reference.pages()
    for name, text in texts.items():
        (source / "api" / f"{name}.rst").write_text(text, encoding="utf-8")
    for page in source.rglob("*.md"):
        text = re.sub(r"(\]\([^):]*)\.ipynb\)", r"\1.md)", page.read_text(encoding="utf-8"))
        text = text.replace("<!-- topics -->", "\n".join(f"- [](../api/{topic}.rst)" for topic in topics))
        for caption, names in MENUS.get(page.relative_to(source).with_suffix("").as_posix(), {}).items():
            entries = [entry for name in names for entry in _entries(name, text, page, source)]
            options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
            text += "\n".join(["\n```{toctree}", *options, "", *(f"/{entry}" for entry in entries), "```\n"])
        page.write_text(text, encoding="utf-8")


def _entries(name: str, text: str, page: Path, source: Path) -> list[str]:
    if not name.endswith("/"):
        return [name]
    linked = dict.fromkeys((page.parent / link).resolve() for link in re.findall(r"\]\(([^)#]+)\.(?:md|rst)\)", text))
    return [name + path.name for path in linked if path.parent == (source / name).resolve()]


def _notebook_blocks(path: Path, page: Path) -> Iterator[str]:
    """A notebook's cells and stored outputs as Markdown. Its pictures are written beside the page."""
    shutil.copy(path, page.parent)
    for number, cell in enumerate(nbformat.read(path, as_version=4).cells):
        yield cell.source if cell.cell_type == "markdown" else f"```python\n{cell.source}\n```"
        for position, output in enumerate(cell.get("outputs", [])):
            yield _output_block(output, page.with_name(f"{page.stem}-{number}-{position}.png"))
    yield f"{{download}}`Download this notebook <{path.name}>`."


def _output_block(output: Any, picture: Path) -> str:
    data = output.get("data", {"text/plain": output.get("text")})
    if "image/png" in data:
        picture.write_bytes(base64.b64decode(data["image/png"]))
        return f"![The figure that the code above draws]({picture.name})"
    if "text/html" in data:
        return f'````{{raw}} html\n<div class="notebook-output">{data["text/html"]}</div>\n````'
    return f"```{{code-block}} output\n:class: wrapped\n\n{data['text/plain'].rstrip()}\n```"

"""Run the examples of the manual, and store what they show in its pages.

A block of Python may be followed by ``<!-- output -->`` and ``<!-- /output -->``. Between these go what the block
prints and the value of its last line, as in a notebook. Its figures go to the files of the pictures named there.
"""

import argparse
import ast
import contextlib
import io
import json
import os
import re
import tempfile
import textwrap
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest import mock

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image, PngImagePlugin

import crstats as cr
from validation.pages import DOCS, markdown_table

PAGES = [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]
EXAMPLE = re.compile(r"```python\n(?P<code>.*?)```(?:\n\n<!-- output -->\n(?P<output>.*?)<!-- /output -->)?", re.S)
_PICTURE = re.compile(r"^!\[[^\]]*\]\((.*)\)$", re.M)
_COLUMNS = 92
_DPI = 130


@dataclass
class Shown:
    """A page with today's outputs in it, and the figure and the code that belong to each of its pictures."""

    text: str = ""
    figures: dict[Path, tuple[Figure, str]] = field(default_factory=dict)


def run(page: Path) -> Shown:
    """Run a page's examples in one session, in an empty folder."""
    session: dict[str, Any] = {"__name__": "__main__"}
    shown = Shown()

    def rewritten(example: re.Match[str]) -> str:
        code, stored = example["code"], example["output"]
        printed, value = _execute(code, page, session)
        figures = [plt.figure(number) for number in plt.get_fignums()]
        plt.close("all")
        if stored is None:
            return example[0]
        pictures = list(_PICTURE.finditer(stored))
        if len(pictures) != len(figures):
            raise ValueError(f"{page.name} names {len(pictures)} pictures for {len(figures)} figures from:\n{code}")
        for picture, figure in zip(pictures, figures, strict=True):
            shown.figures[(page.parent / picture[1]).resolve()] = figure, code
        parts = [_as_text(printed), _as_markdown(value), *(picture[0] for picture in pictures)]
        return "\n\n".join([f"```python\n{code}```", "<!-- output -->", *filter(None, parts), "<!-- /output -->"])

    # On a busy machine a small power study would otherwise start workers, which cost more than it does.
    one_core = mock.patch.dict(os.environ, CRSTATS_THREADS="1")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), cr.report_progress(None), one_core:
        shown.text = EXAMPLE.sub(rewritten, page.read_text(encoding="utf-8"))
    return shown


def _execute(code: str, page: Path, session: dict[str, Any]) -> tuple[str, Any]:
    """What the code prints, and the value of its last line."""
    tree = ast.parse(code)
    last = tree.body[-1]
    if isinstance(last, ast.Expr):
        tree.body[-1] = ast.copy_location(ast.Assign([ast.Name("_", ast.Store())], last.value), last)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(ast.fix_missing_locations(tree), str(page), "exec"), session)
    return printed.getvalue(), session.pop("_", None)


def _as_text(printed: str) -> str:
    """Sentences are wrapped. Lines with aligned columns are left whole."""
    lines = [
        line if "  " in line.strip() else textwrap.fill(line, _COLUMNS, break_on_hyphens=False)
        for line in printed.strip("\n").splitlines()
    ]
    return "\n".join(["```output", *map(str.rstrip, lines), "```"]) if lines else ""


def _as_markdown(value: Any) -> str:
    """Tables are written here and not by pandas, so that all its versions give the same page."""
    if isinstance(value, cr.PaperTable):
        cells = value.to_frame().map(lambda text: re.sub(r"^ +", "&emsp;", text))
        cells.columns = cells.columns.str.replace(": ", "<br>")
        return "\n\n".join([markdown_table(cells), *(f"<small>{note}</small>" for note in value.footnotes)])
    if isinstance(value, pd.DataFrame):
        return markdown_table(value.apply(_with_steady_decimals))
    return _as_text(repr(value)) if isinstance(value, cr.Result | cr.Sample) else ""


def _with_steady_decimals(column: pd.Series) -> pd.Series:
    if not pd.api.types.is_float_dtype(column):
        return column.astype(str)
    decimals = max(len(f"{number:f}".rstrip("0").partition(".")[2]) for number in column)
    return column.map(lambda number: f"{number:.{decimals}f}")


def _curve_sums(figure: Figure) -> list[float]:
    """A digest of what is drawn. Unlike pixels, it does not depend on fonts or on the version of Matplotlib."""
    curves = [
        line.get_xydata()
        for ax in figure.findobj(plt.Axes)
        for line in ax.lines
        if line.get_transform() == ax.transData
    ]
    return sorted(float(np.ma.masked_invalid(curve).filled(0).sum()) for curve in curves)


def is_current(path: Path, figure: Figure, code: str) -> bool:
    """Whether a stored picture came from this code, and shows these curves."""
    if not path.exists():
        return False
    with Image.open(path) as picture:
        stored = json.loads(picture.info["Source"])
    sums = _curve_sums(figure)
    return stored["code"] == code and len(sums) == len(stored["sums"]) and np.allclose(sums, stored["sums"], rtol=1e-4)


def save(path: Path, figure: Figure, code: str) -> None:
    source = PngImagePlugin.PngInfo()
    source.add_text("Source", json.dumps({"code": code, "sums": _curve_sums(figure)}))
    figure.savefig(pixels := io.BytesIO(), format="png", dpi=_DPI)
    path.parent.mkdir(exist_ok=True)
    # A palette makes the file a third of the size.
    picture = Image.open(pixels).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    picture.save(path, optimize=True, pnginfo=source)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation.examples", description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="Markdown files; all that have outputs by default")
    options = parser.parse_args()
    matplotlib.use("agg")
    warnings.simplefilter("error", cr.CrstatsWarning)
    for page in options.pages or [page for page in PAGES if "<!-- output -->" in page.read_text(encoding="utf-8")]:
        shown = run(page.resolve())
        for path, (figure, code) in shown.figures.items():
            save(path, figure, code)
        if shown.text != page.read_text(encoding="utf-8"):
            page.write_text(shown.text, encoding="utf-8")
            print(f"The outputs in {page.name} have changed. Check the sentences that quote them.")


if __name__ == "__main__":
    main()

"""Writing measured tables into the manual."""

from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parent.parent / "docs"


def markdown_table(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy(dtype=object).tolist()]
    return "\n".join("| " + " | ".join(str(cell).replace("|", r"\|") for cell in row) + " |" for row in rows)


def write_section(page: str, section: str, text: str) -> None:
    """Replace what stands between ``<!-- section -->`` and ``<!-- /section -->`` on a page of the manual."""
    path, start, stop = DOCS / page, f"<!-- {section} -->", f"<!-- /{section} -->"
    before, rest = path.read_text(encoding="utf-8").split(start)
    path.write_text(f"{before}{start}\n{text}\n{stop}{rest.split(stop)[1]}", encoding="utf-8")

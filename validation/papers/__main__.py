"""Recompute the papers' tables and the evidence for their errors, and write them into the manual."""

import argparse
import importlib
import sys
from collections.abc import Sequence

import joblib
import pandas as pd

import crstats as cr
from validation.pages import markdown_table, write_section
from validation.papers import defaults
from validation.papers.report import Erratum, Table

PAPERS = ("aly", "review", "mckeague", "el_barmi", "likelihood_ratio")


def overview(tables: Sequence[Table]) -> str:
    rows = [
        {
            "Table": table.title,
            "Entries": len(table.entries),
            **table.verdicts,
            "Typical difference": "exact" if table.root_mean_square is None else f"{table.root_mean_square:.2f}",
        }
        for table in tables
    ]
    counts = pd.DataFrame(rows)
    counts.loc[len(counts)] = ["All", *counts.iloc[:, 1:-1].sum(), ""]
    return markdown_table(counts)


def errata_section(paper: str, errata: Sequence[Erratum]) -> str:
    rows = [
        {
            "Where": item.place,
            "Error": item.error,
            "Evidence": item.evidence + ("" if item.holds else " **Not borne out.**"),
        }
        for item in errata
    ]
    return f"### {paper}\n\n{markdown_table(pd.DataFrame(rows))}"


def recompute(parts: Sequence[str], quick: bool) -> tuple[dict[str, str], list[str]]:
    """The page's sections, and the problems."""
    tables: list[Table] = []
    errors, problems, comparison = [], [], ""
    for part in parts:
        print(f"Recomputing {part} ...", file=sys.stderr, flush=True)
        if part == "defaults":
            comparison, too_liberal = defaults.compare(quick)
            problems += too_liberal
            continue
        paper = importlib.import_module(f"validation.papers.{part}")
        tables += paper.tables(quick)
        errata = list(paper.errata(quick))
        errors.append(errata_section(paper.PAPER, errata))
        problems += [
            f"{paper.PAPER}, {item.place}: not borne out. {item.evidence}" for item in errata if not item.holds
        ]
    sections = {
        "overview": overview(tables),
        "defaults": comparison,
        "errors": "\n\n".join(errors),
        "tables": "\n\n".join(table.markdown() for table in tables),
    }
    return sections, problems + [problem for table in tables for problem in table.problems]


def main(arguments: Sequence[str] | None = None) -> int:
    known = (*PAPERS, "defaults")
    parser = argparse.ArgumentParser(prog="python -m validation.papers", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(known)}; only prints")
    parser.add_argument("--quick", action="store_true", help="fewer designs and replicates; only prints")
    parser.add_argument("--jobs", type=int, help="the number of processes; all cores by default, one with --quick")
    options = parser.parse_args(arguments)
    if unknown := set(options.parts) - set(known):
        parser.error(f"{', '.join(sorted(unknown))}: choose from {', '.join(known)}")
    with joblib.parallel_config(n_jobs=options.jobs or (1 if options.quick else -1)), cr.report_progress(None):
        sections, problems = recompute(options.parts or known, options.quick)
    if options.parts or options.quick:
        print(*sections.values(), sep="\n\n")
    else:
        for name, text in sections.items():
            write_section("papers.md", name, text)
        print(sections["overview"])
    for problem in problems:
        print(problem, file=sys.stderr)
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())

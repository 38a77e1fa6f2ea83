"""Compare with a live R and write the table into the manual, or record R's answers."""

import argparse
import sys

import pandas as pd

from validation.against_r.comparison import compare, family_names, load_family, r_versions, record
from validation.pages import markdown_table, write_section


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation.against_r", description=__doc__)
    parser.add_argument("families", nargs="*", help=f"any of {', '.join(family_names())}; only prints")
    parser.add_argument("--random", type=int, default=500, help="random data sets per family")
    parser.add_argument("--record", action="store_true", help="record R's answers for machines without R")
    options = parser.parse_args()
    names = options.families or family_names()
    if options.record:
        for name in names:
            record(name)
        return 0

    tables = []
    for family in map(load_family, names):
        table = compare(family, family.cases(options.random), family.r_answer)
        print(family.TITLE, table.to_string(index=False), sep="\n", flush=True)
        tables.append(table.assign(family=family.TITLE))
    table = pd.concat(tables)
    if not options.families:
        shown = {
            "Comparison": table["family"],
            "Quantity": table["quantity"],
            "Data sets": table["cases"],
            "Largest difference": table["largest_difference"].map("{:.1e}".format),
            "Tolerance": table["tolerance"].map("{:.0e}".format),
        }
        write_section("validation.md", "against R", f"With {r_versions()}:\n\n{markdown_table(pd.DataFrame(shown))}")
    return 0 if table["agrees"].all() else 1


if __name__ == "__main__":
    sys.exit(main())

"""Measure the default figure for 1 to 12 groups and 1 to 8 causes, with labels of 50 characters."""

import itertools
import sys

from matplotlib import pyplot

from tests.display.layout import crowded_incidence, faults


def main() -> int:
    shapes, n_faulty = list(itertools.product(range(1, 13), range(1, 9))), 0
    for n_groups, n_causes in shapes:
        figure = crowded_incidence(n_groups, n_causes).plot().figure
        if found := faults(figure):
            n_faulty += 1
            print(f"{n_groups} groups, {n_causes} causes: {'; '.join(found)}")
        pyplot.close("all")
    print(f"{len(shapes) - n_faulty} of {len(shapes)} figures are readable.")
    return int(n_faulty > 0)


if __name__ == "__main__":
    sys.exit(main())

"""Printed values beside ours, the rule by which they agree, and their Markdown."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from joblib import Parallel, delayed

import crstats as cr
from validation.pages import markdown_table

Outcome = TypeVar("Outcome")

# With some 700 simulated entries, chance alone passes this about once in twenty runs.
MOST_STANDARD_ERRORS = 4.0
# A table whose entries are all a little off would pass that rule. By chance alone this is near 1.
MOST_ROOT_MEAN_SQUARE = 1.5


@dataclass(frozen=True)
class Entry:
    row: str
    column: str
    printed: str
    ours: float
    error: float = 0.0  # the Monte Carlo standard error of our value
    difference_error: float = 0.0  # that of the difference, in which the paper's simulation has a part
    decimals: int | None = None  # that the paper keeps, if not those of this entry

    @property
    def places(self) -> int:
        return len(self.printed.partition(".")[2]) if self.decimals is None else self.decimals

    @property
    def agrees(self) -> bool:
        # The papers round some values and cut others short, so a whole unit of the last digit is rounding.
        rounding = 10.0**-self.places * (0.5 if self.difference_error else 1) if self.places else 0.0
        return abs(float(self.printed) - self.ours) <= MOST_STANDARD_ERRORS * self.difference_error + rounding

    @property
    def text(self) -> str:
        error = f" ± {self.error:.{self.places}f}" if self.difference_error else ""
        return f"{self.printed} / {self.ours:z.{self.places}f}{error}"


@dataclass(frozen=True)
class Explanation:
    """``check`` recomputes an entry under the stated cause, and tells whether the printed value then agrees."""

    text: str
    check: Callable[[Entry], bool]
    fitted: bool = False  # the cause was chosen to match the printed value, and nothing else in the paper shows it


@dataclass(frozen=True)
class Table:
    title: str
    caption: str
    corner: str
    entries: Sequence[Entry]
    explanations: Sequence[Explanation] = ()
    fitted: bool = False  # the paper leaves out settings, and ours were chosen to match this table
    marks: dict[Entry, int | None] = field(default_factory=dict)  # of the entries that differ; None if unexplained

    def __post_init__(self) -> None:
        for entry in self.entries:
            if not entry.agrees:
                holding = (number for number, cause in enumerate(self.explanations, 1) if cause.check(entry))
                self.marks[entry] = next(holding, None)

    @property
    def verdicts(self) -> dict[str, int]:
        """How many entries there are of each kind. Whatever rests on a fitted setting is kept apart."""

        def verdict(entry: Entry) -> str:
            if entry not in self.marks:
                return "Fitted" if self.fitted else "Agree outright"
            if (mark := self.marks[entry]) is None:
                return "Unexplained"
            return "Fitted" if self.fitted or self.explanations[mark - 1].fitted else "Explained"

        found = Counter(map(verdict, self.entries))
        return {kind: found[kind] for kind in ("Agree outright", "Fitted", "Explained", "Unexplained")}

    @property
    def root_mean_square(self) -> float | None:
        """Of the differences in standard errors, over the simulated entries that need no explanation."""
        simulated = [entry for entry in self.entries if entry.difference_error and entry not in self.marks]
        squares = [((float(entry.printed) - entry.ours) / entry.difference_error) ** 2 for entry in simulated]
        return math.sqrt(sum(squares) / len(squares)) if squares else None

    @property
    def problems(self) -> list[str]:
        problems = [
            f"{self.title}, {entry.row}, {entry.column}: {entry.text} is not explained."
            for entry, mark in self.marks.items()
            if mark is None
        ]
        if (self.root_mean_square or 0) > MOST_ROOT_MEAN_SQUARE:
            problems.append(f"{self.title}: the entries are {self.root_mean_square:.2f} standard errors off overall.")
        return problems

    def markdown(self) -> str:
        rows: dict[str, dict[str, str]] = {}
        for entry in self.entries:
            text = f"**{entry.text}** ({self.marks[entry] or 'unexplained'})" if entry in self.marks else entry.text
            rows.setdefault(entry.row, {self.corner: entry.row})[entry.column] = text
        used = sorted({mark for mark in self.marks.values() if mark})
        notes = [f"({mark}) {self.explanations[mark - 1].text}" for mark in used]
        grid = markdown_table(pd.DataFrame(list(rows.values())).fillna(""))
        return "\n\n".join([f"### {self.title}", self.caption, grid, *notes])


@dataclass(frozen=True)
class Erratum:
    place: str
    error: str
    evidence: str  # with numbers computed in this run
    holds: bool  # whether those numbers bear the claim out


def read_printed(name: str) -> pd.DataFrame:
    """A paper's table, as text, digit for digit."""
    return pd.read_csv(Path(__file__).parent / "printed" / f"{name}.csv", dtype=str)


def rate_entry(
    row: str, column: str, printed: str, simulated: Any, printed_replicates: int, *, scale: int = 1, decimals: int
) -> Entry:
    """A printed rejection rate beside a row of ``PowerStudy.tidy``. The two-sample binomial error decides."""
    ours, theirs = simulated["n_replicates"], printed_replicates
    pooled = (simulated["n_rejected"] + float(printed) / scale * theirs) / (ours + theirs)
    spread = math.sqrt(pooled * (1 - pooled) * (1 / ours + 1 / theirs))
    return Entry(
        row, column, printed, scale * simulated["estimate"], scale * simulated["std_error"], scale * spread, decimals
    )


def for_each(function: Callable[..., Outcome], designs: Iterable[tuple[Any, ...]]) -> list[Outcome]:
    """``function(*design)`` on the workers of the enclosing ``joblib.parallel_config``."""

    def quietly(design: tuple[Any, ...]) -> Outcome:
        with cr.report_progress(None):
            return function(*design)

    return list(Parallel()(map(delayed(quietly), designs)))

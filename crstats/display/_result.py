"""What every result, and every test among them, has in common."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crstats._console import for_console, printable
from crstats._errors import InputError, plural
from crstats._files import as_path, check_replaceable, write_atomically
from crstats._progress import watch_members
from crstats._types import Axes
from crstats.data._sampling import SIMPLE, Sampling
from crstats.display._references import cited_in
from crstats.display._sampling import sampling_methods, with_sampling
from crstats.display._saving import PRINT_DPI, figure_bytes
from crstats.display._summary import Summary, as_html, as_text, format_number, format_pvalue, precise_pvalue
from crstats.r.objects._sampling import data_name
from crstats.r.objects._session import to_live_r
from crstats.r.objects._values import RValue, r_frame, r_list, r_named

CUSTOMARY_LEVEL = 0.05


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(ABC):
    """Base class of all results. They are immutable and picklable, and display without widgets.

    Attributes
    ----------
    n_dropped : int
        Rows dropped for a missing value.
    notes : tuple of str
        Caveats, among them every warning given on the way to this result.
    """

    n_dropped: int = 0
    notes: tuple[str, ...] = ()
    _sampling: Sampling = SIMPLE

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        watch_members(cls)

    def __post_init__(self) -> None:
        vars(self)["notes"] = tuple(map(printable, self.notes))
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        Result.__post_init__(self)

    @abstractmethod
    def tidy(self) -> pd.DataFrame:
        """The result as a new long table with broom's column names in snake case."""

    @abstractmethod
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the result on `ax`, or on a new figure, and return the axes."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    def _methods(self) -> Sequence[str]:
        """Sentences in the past tense on the method and the options in use, which cite through `cite`."""
        return ()

    def _full_summary(self) -> Summary:
        return with_sampling(self._summary(), self._sampling)

    @property
    def title(self) -> str:
        """The name of the analysis."""
        return printable(self._summary().title)

    @property
    def reading(self) -> str:
        """What the result says, in one to three sentences."""
        return printable(self._summary().reading)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """New copies of the tables that the result shows, by caption.

        "Facts" has the columns ``fact`` and ``value``, as text, and the main table goes by the result's `title`.
        They are made to be read and may change between versions: programs should use `tidy`.
        """
        return self._full_summary().tables()

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What must hold for the result to be valid."""
        return tuple(map(printable, self._full_summary().assumptions))

    @property
    def references(self) -> tuple[str, ...]:
        """The sources of the method in full, among them all that `methods` cites."""
        return tuple(map(printable, dict.fromkeys([*self._summary().references, *cited_in(self.methods)])))

    @property
    def methods(self) -> str:
        """Sentences for a paper's Methods section, true to the options that were used. `references` has the sources."""
        return printable(" ".join([*self._methods(), *sampling_methods(self._sampling, self.n_dropped)]))

    def save_figure(self, path: str | os.PathLike[str], *, dpi: int = PRINT_DPI, **options: Any) -> None:
        """Write the figure of `plot` to a file, without showing it.

        Parameters
        ----------
        path : str or path
            Its ending sets the format: .png, .tiff (compressed without loss), .pdf, .svg or .eps. An existing file is
            replaced only once the new one is complete, and never if it is read-only.
        dpi : int
            Pixels per inch, from 30 to 2,400.
        **options
            The arguments of `plot`, but for ``ax``. The file has exactly the ``size`` given, in millimetres.
        """
        if "ax" in options:
            raise InputError("save_figure makes its own figure, and takes no ax=. Use plot(ax) and savefig for that.")
        check_replaceable(path)
        write_atomically(path, figure_bytes(lambda: self.plot(**options), as_path(path).suffix[1:].lower(), dpi))

    def to_rds(self, path: str | os.PathLike[str]) -> None:
        """Write the result to a file that R opens with ``readRDS``. This needs no R.

        Parameters
        ----------
        path : str or path
            Where to write. An existing file is replaced only once the new one is complete, and never if it is
            read-only.
        """
        from crstats.r.objects._rds import rds_bytes

        write_atomically(path, rds_bytes(self._r_value()))

    def to_r(self) -> Any:
        """The object that `to_rds` writes, live in R. This needs R and rpy2."""
        return to_live_r(self._r_value())

    def _r_value(self) -> RValue:
        return r_frame(self.tidy())

    def __repr__(self) -> str:
        return for_console(as_text(self._full_summary(), self.notes))

    def _repr_html_(self) -> str:
        return as_html(self._full_summary(), self.notes)


watch_members(Result)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class HypothesisTest(Result):
    """Base class of the results of tests.

    Attributes
    ----------
    statistic, pvalue : float
    method : {"exact", "resample", "asymptotic"}
        How the p-value was found.
    alternative : {"two-sided", "less", "greater"}
    null_hypothesis, alternative_hypothesis : str
        The hypotheses in words, with the user's own labels.
    n_resamples : int or None
    monte_carlo_error : float or None
        The standard error that resampling adds to the p-value.
    """

    statistic: float
    pvalue: float
    method: str
    alternative: str
    null_hypothesis: str  # a clause that can follow "that"
    alternative_hypothesis: str
    n_resamples: int | None = None
    monte_carlo_error: float | None = None

    def tidy(self) -> pd.DataFrame:
        """One row with the statistic, the p-value and how it was found."""
        row = {name: getattr(self, name) for name in ("statistic", "pvalue", "method", "alternative")}
        if self.monte_carlo_error is not None:
            row |= {"n_resamples": self.n_resamples, "monte_carlo_error": self.monte_carlo_error}
        return pd.DataFrame([row]).rename(columns={"pvalue": "p_value"})

    def _test_summary(
        self,
        title: str,
        *,
        facts: tuple[tuple[str, str], ...] = (),
        table: pd.DataFrame | None = None,
        assumptions: tuple[str, ...],
        references: tuple[str, ...],
        size: str = "",
    ) -> Summary:
        """``size`` is what follows the verdict in the reading."""
        how = self.method
        if self.monte_carlo_error is not None:
            how = f"{self.n_resamples:,} resamples" if self.n_resamples else how
            how += f", Monte Carlo error {self.monte_carlo_error:.2g}"
            if self.n_resamples and self.pvalue == 1 / (1 + self.n_resamples):
                how += "; so many resamples can give no smaller p-value"
        common = (
            ("Null hypothesis", self.null_hypothesis),
            ("Alternative", self.alternative_hypothesis),
            ("Statistic", format_number(self.statistic)),
            ("p-value", f"{precise_pvalue(self.pvalue)} ({how})"),
        )
        verdict = read_pvalue(self.pvalue, self.alternative_hypothesis)
        if self.monte_carlo_error and self.n_resamples and (clause := too_few_resamples(self.n_resamples)):
            verdict += f" {clause}."
        reading = f"{verdict} {size}".rstrip()
        return Summary(title, reading, common + facts, table, assumptions, references)

    def _r_value(self) -> RValue:
        fields = {
            "statistic": r_named(statistic=self.statistic),
            "p.value": self.pvalue,
            "alternative": self.alternative_hypothesis,
            "method": f"{self.title} ({self.method} p-value)",
            "data.name": data_name(self.null_hypothesis, self._sampling, self.notes),
            "n.resamples": self.n_resamples,
            "monte.carlo.error": self.monte_carlo_error,
        }
        return r_list({name: value for name, value in fields.items() if value is not None} | self._r_extras(), "htest")

    def _r_extras(self) -> dict[str, Any]:
        """Further members of R's ``htest``."""
        return {}


def too_few_resamples(n_resamples: int) -> str:
    """A clause if so few random resamples can never reject."""
    if (floor := 1 / (1 + n_resamples)) <= CUSTOMARY_LEVEL:
        return ""
    return (
        f"With only {plural(n_resamples, 'resample')}, no p-value can be below {floor:.3g}, so the test cannot "
        "reject at the 5% level"
    )


def read_pvalue(pvalue: float, claim: str) -> str:
    """One sentence on the evidence for a claim. A large p-value is never called proof of the opposite."""
    if pvalue <= CUSTOMARY_LEVEL:
        return f"At the 5% level there is evidence that {claim} ({format_pvalue(pvalue)})."
    return (
        f"At the 5% level there is not enough evidence that {claim} ({format_pvalue(pvalue)}), "
        "which does not prove the null hypothesis."
    )

"""The results of the likelihood ratio tests for and against an order."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd
from scipy import special

from crstats._arguments import is_number
from crstats._errors import InputError, listing, plural
from crstats._types import Axes, Floats, Label
from crstats.core._limits import binomial_limits
from crstats.core._readings import MOST_NAMED
from crstats.core._sums import quotient
from crstats.data._count_table import CountTable
from crstats.data._units import unit_of
from crstats.display._figure import FigureOptions
from crstats.display._order_plots import draw_binned_order, draw_tails
from crstats.display._references import cite, source
from crstats.display._result import CUSTOMARY_LEVEL, HypothesisTest, Result
from crstats.display._summary import Summary, format_pvalue, precise_pvalue, with_shown_pvalues
from crstats.display._wording import describe_risk, joined, time_label
from crstats.nulls._chi_bar_square import ChiBarSquare

QUANTITIES = {"incidence": "cumulative incidence", "subsurvival": "sub-survival", "hazard": "cause-specific hazard"}
_REACH = {"incidence": "up to the end of", "subsurvival": "from the start of", "hazard": "in"}

_ASSUMPTIONS = (
    "Subjects are independent, and censoring and entry say nothing about the level of a later failure.",
    "The order and the bins were chosen without looking at how the levels differ.",
    "The test against the order is calibrated where all levels are equal. Its least favourable p-value holds, "
    "in large samples, wherever the order does.",
)
_PAPER = source(
    "El Barmi, H.; Kochar, S.; Tsimikas, J.",
    2006,
    "Likelihood ratio tests for and against ordering of the cumulative incidence functions in multiple competing risks "
    "and discrete mark variable models. Journal of Statistical Planning and Inference 136, 1588–1607.",
)
_CITATION, _REFERENCES = cite(_PAPER), (_PAPER,)


def bin_unit(table: CountTable) -> str:
    """What follows the label of a bin, such as " days"."""
    return f" {table.time_name}" if isinstance(table.time_name, str) and unit_of(table.time_name) else ""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ChiBarSquareTest(HypothesisTest):
    """One of the two tests of `ordered_lr_test`. Its ``statistic`` is twice the log of the likelihood ratio.

    Examples
    --------
    >>> import crstats as cr
    >>> test = cr.ordered_lr_test(cr.datasets.aids_trial()).against_order
    >>> round(test.pvalue, 4), round(test.least_favourable_pvalue, 4)
    (0.8557, 0.9693)
    """

    _term: str
    _law: ChiBarSquare
    _least_favourable_law: ChiBarSquare
    _setting: str

    @property
    def asymptotic_pvalue(self) -> float:
        """The chi-bar-square p-value, whichever method gave ``pvalue``."""
        return self._law.tail(**{self._term: self.statistic})

    @property
    def least_favourable_pvalue(self) -> float:
        """The largest chi-bar-square p-value over all probabilities that the bins could have."""
        return self._least_favourable_law.tail(**{self._term: self.statistic})

    def tidy(self) -> pd.DataFrame:
        """One row with the statistic, its p-value, and the asymptotic and least favourable p-values."""
        others = {
            "asymptotic_p_value": self.asymptotic_pvalue,
            "least_favourable_p_value": self.least_favourable_pvalue,
        }
        return super().tidy().assign(**others)

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw the tails of the chi-bar-square law and of the least favourable law, with the observed statistic.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        stop = max(1.15 * self.statistic, special.chdtri(len(self._law.weights) - 1, 0.01))
        values = np.linspace(1e-9, stop, 200)
        laws = {"Chi-bar-square": self._law, "Least favourable": self._least_favourable_law}
        tails = {name: np.array([law.tail(**{self._term: value}) for value in values]) for name, law in laws.items()}
        observed = f"{format_pvalue(self.pvalue)} ({self.method})"
        return draw_tails(
            ax, options, values, tails, point=(self.statistic, self.pvalue), note=observed, title=self.title
        )

    def _summary(self) -> Summary:
        facts = [("Least favourable", precise_pvalue(self.least_favourable_pvalue))]
        if self.method != "asymptotic":
            facts.insert(0, ("Chi-bar-square", precise_pvalue(self.asymptotic_pvalue)))
        return self._test_summary(
            f"Likelihood ratio test {'for' if self._term == 'for_order' else 'against'} an order",
            facts=tuple(facts),
            assumptions=_ASSUMPTIONS,
            references=_REFERENCES,
        )

    def _methods(self) -> list[str]:
        tested = (
            "Equality was tested against an order"
            if self._term == "for_order"
            else "An order was tested against all departures from it"
        )
        return [
            f"{tested} by a likelihood ratio test {_CITATION}.",
            self._setting,
            f"The p-value came from {self._source}.",
        ]

    @property
    def _source(self) -> str:
        if self.method == "exact":
            return "all tables with the same bin totals, under equality"
        if self.method == "resample":
            return f"{self.n_resamples:,} tables with the same bin totals, drawn under equality"
        simulated = self._law.weight_errors is not None
        weights = f"from {self._law.n_projections:,} simulated projections" if simulated else "computed"
        return f"the chi-bar-square limit, with weights {weights} at the estimates under equality"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class OrderedLRTest(Result):
    """The result of `ordered_lr_test`. Its tables have one row per level and one column per time bin.

    Attributes
    ----------
    for_order : ChiBarSquareTest
        T₀₁, the test of equality against the order.
    against_order : ChiBarSquareTest
        T₁₂, the test of the order against anything else.
    ordering : {"incidence", "subsurvival", "hazard"}

    Examples
    --------
    >>> import crstats as cr
    >>> test = cr.ordered_lr_test([[3, 1], [0, 4]])
    >>> test.restricted.to_numpy().tolist()
    [[0.1875, 0.125], [0.1875, 0.5]]
    """

    for_order: ChiBarSquareTest
    against_order: ChiBarSquareTest
    ordering: str
    _table: CountTable
    _restricted: Floats
    _all_causes: tuple[Label, ...] | None  # if the levels are causes

    @property
    def order(self) -> tuple[Label, ...]:
        """The causes or levels, smallest first."""
        return self._table.levels

    @property
    def breaks(self) -> tuple[float, ...] | None:
        """The inner cut points of the time bins; None if a table of counts was given."""
        return self._table.breaks

    @property
    def counts(self) -> pd.DataFrame:
        """The failures in each cell."""
        return self._table.as_frame(self._table.counts.astype(np.int64))

    @property
    def unrestricted(self) -> pd.DataFrame:
        """Each cell's share of the failures."""
        return self._table.as_frame(self._table.counts / self._table.counts.sum())

    @property
    def restricted(self) -> pd.DataFrame:
        """The cell probabilities of greatest likelihood under the order."""
        return self._table.as_frame(self._restricted)

    @property
    def equal(self) -> pd.DataFrame:
        """The cell probabilities of greatest likelihood under equality."""
        counts = self._table.counts
        return self._table.as_frame(np.broadcast_to(counts.mean(axis=0) / counts.sum(), counts.shape))

    @property
    def weights(self) -> Floats:
        """The chi-bar-square weights: element d is the chance, under equality, that d constraints are active."""
        return self.for_order._law.weights.copy()

    @property
    def weight_errors(self) -> Floats | None:
        """The Monte Carlo standard errors of the weights; None unless they are simulated."""
        return self.for_order._law.weight_errors

    def joint_tail(self, for_order: float | None = None, against_order: float | None = None) -> float:
        """The limiting chance under equality that both statistics are at least this large.

        Parameters
        ----------
        for_order, against_order : float, optional
            Values of T₀₁ and T₁₂, by default the observed ones. A 0 gives the tail of the other alone.

        Examples
        --------
        >>> import crstats as cr
        >>> round(cr.ordered_lr_test(cr.datasets.aids_trial()).joint_tail(), 3)
        0.741
        """
        values = {
            "for_order": self.for_order.statistic if for_order is None else for_order,
            "against_order": self.against_order.statistic if against_order is None else against_order,
        }
        for name, value in values.items():
            if not is_number(value) or value < 0:
                raise InputError(f"{name}={value!r} must be a value of the statistic, from 0 up.")
        return self.for_order._law.tail(**values)

    def tidy(self) -> pd.DataFrame:
        """One row per test, with ``term`` "for_order" or "against_order"."""
        table = pd.concat([self.for_order.tidy(), self.against_order.tidy()], ignore_index=True)
        table.insert(0, "term", ["for_order", "against_order"])
        return table.drop(columns="alternative")

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw what the order compares in each bin: as observed, under the order and under equality.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        shares = np.stack([self.unrestricted.to_numpy(), self._restricted, self.equal.to_numpy()])
        table, ylabel = self._table, f"Share of failures {_REACH[self.ordering]} the bin"
        xlabel = time_label(table.time_name) if isinstance(table.time_name, str) else str(table.time_name)
        return draw_binned_order(
            ax,
            options,
            table.levels,
            table.bins,
            self._compared(shares),
            causes=self._all_causes,
            xlabel=xlabel,
            ylabel=ylabel,
        )

    def _compared(self, cells: Floats) -> Floats:
        """The sums over bins, which run along the last axis, that the order compares."""
        if self.ordering == "subsurvival":
            return np.cumsum(cells[..., ::-1], axis=-1)[..., ::-1]
        return np.cumsum(cells, axis=-1) if self.ordering == "incidence" else cells

    def _summary(self) -> Summary:
        table, errors = self._table, self.weight_errors
        facts = [
            ("Equality", self.for_order.null_hypothesis),
            ("Order", self.against_order.null_hypothesis),
            ("Bins", listing(table.bins, 8).replace("'", "") + bin_unit(table)),
            ("Table", f"{plural(table.counts.sum(), 'failure')}, {plural(len(self.weights) - 1, 'constraint')}"),
        ]
        if errors is not None:
            projections = self.for_order._law.n_projections
            facts.append(("Weights", f"{projections:,} projections, Monte Carlo error at most {errors.max():.2g}"))
        shown = self.tidy().drop(columns=["asymptotic_p_value"] * (self.for_order.method == "asymptotic"))
        title = "Likelihood ratio tests for and against an order"
        return Summary(title, self._reading(), tuple(facts), with_shown_pvalues(shown), _ASSUMPTIONS, _REFERENCES)

    def _methods(self) -> list[str]:
        return [
            f"Equality was tested against an order, and that order against all departures from it, by likelihood "
            f"ratio tests {_CITATION}.",
            self.for_order._setting,
            f"The p-values came from {self.for_order._source}.",
            "Each level's share of the failures was given with Clopper–Pearson 95% limits.",
        ]

    def _reading(self) -> str:
        broken = self.against_order.pvalue <= CUSTOMARY_LEVEL
        return " ".join([self._verdict(), *([self._clearest_break()] if broken else []), self._shares()])

    def _name(self, level: int) -> str:
        label = self.order[level]
        return (
            listing([label]) if isinstance(label, str) and label[:1].isalpha() else f"{self._table.level_name} {label}"
        )

    def _shares(self) -> str:
        """Each level's share of the failures, with Clopper and Pearson's limits."""
        counts = self._table.counts.sum(axis=1)
        total, size = counts.sum(), len(counts)
        low, high = binomial_limits(counts, total, 0.95)
        shares = joined(
            f"{self._name(level)} has {describe_risk(counts[level] / total, low[level], high[level], 0.95)}"
            for level in (range(size) if size <= MOST_NAMED else (0, size - 1))
        )
        which = f", the first and last of the {size} in the order" if size > MOST_NAMED else ""
        return f"Of the {plural(total, 'failure')} compared, {shares}{which}."

    def _clearest_break(self) -> str:
        sums = self._compared(self._table.counts)
        smaller, larger = np.triu_indices(len(sums), 1)
        excess = quotient(sums[smaller] - sums[larger], np.sqrt(sums[smaller] + sums[larger]))
        pair, column = divmod(int(excess.argmax()), sums.shape[1])
        first, second = smaller[pair], larger[pair]
        return (
            f"The break is clearest {_REACH[self.ordering]} bin {self._table.bins[column]}"
            f"{bin_unit(self._table)}, where {self._name(first)} has {plural(sums[first, column], 'failure')} "
            f"against {sums[second, column]:,.0f} for {self._name(second)}."
        )

    def _verdict(self) -> str:
        support, doubt = self.for_order, self.against_order
        if doubt.pvalue <= CUSTOMARY_LEVEL:
            return (
                f"At the 5% level there is evidence that {doubt.alternative_hypothesis} ({format_pvalue(doubt.pvalue)})"
                f", so the test for the order ({format_pvalue(support.pvalue)}) cannot be read as support for it."
            )
        against = f"that this order is broken ({format_pvalue(doubt.pvalue)})"
        claim = f"that {support.alternative_hypothesis} ({format_pvalue(support.pvalue)})"
        if support.pvalue <= CUSTOMARY_LEVEL:
            return (
                f"At the 5% level there is evidence {claim}, and not enough evidence {against}, which does not prove "
                "the order."
            )
        return f"At the 5% level there is not enough evidence {claim}, nor {against}, which does not prove equality."

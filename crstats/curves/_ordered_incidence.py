"""Cumulative incidence estimated under a known order of the causes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crstats._arguments import as_list, check_probability, check_times
from crstats._errors import InputError, UndefinedError, listing, warn
from crstats._progress import watched
from crstats._types import Axes, Floats, Label, Seed
from crstats.core._aalen_johansen import FEW_FAILURES, AalenJohansen, SampledAalenJohansen, aalen_johansen
from crstats.core._at_risk import FEW_AT_RISK, describe_span, first_entry, reading_time, round_times
from crstats.core._curves import Curves
from crstats.core._estimate import Band, Estimate, Support
from crstats.core._grouped import allow_no_failures, counts_at, failure_tally, table_notes
from crstats.core._isotonic import restrict_to_order
from crstats.core._limits import log_log_limits
from crstats.core._readings import MOST_NAMED, NO_FAILURES, across_causes, by_time
from crstats.core._steps import step_values
from crstats.curves._causes import regroup_causes
from crstats.curves._methods import is_surveyed, sandwich_methods
from crstats.curves._ordered_errors import bias_and_mse, clearest_violation, incidence_covariance, tighten
from crstats.data._count_table import order_positions
from crstats.data._risk_table import RiskTable
from crstats.data._sample import Sample, cohort_of
from crstats.display._figure import FigureOptions
from crstats.display._references import AALEN_JOHANSEN, EL_BARMI, LIN, cite
from crstats.display._summary import Summary
from crstats.display._wording import describe_cause, describe_risk, describe_time, percentage_points
from crstats.io._labels import find_label, plain_label

_LARGEST_COVARIANCE = 2000
_CLEAR_CONTRADICTION = 0.01
_FEWEST_FOR_SYMMETRY = 25  # failures
_SHORTFALL = (
    "The pointwise limits are normal approximations, and can cover a percentage point or two less often than stated. "
    "They hold at one time only: for whole curves, use .bands()."
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class OrderedIncidence(Curves):
    """The result of `ordered_incidence`.

    Its tables hold the restricted ``estimate``, the ``unrestricted`` one with its ``std_error``, and ``n_risk``. The
    limits hold for all causes together, but at one time only. The bands hold all curves at all times together: they
    are those of the unrestricted curves with one joint critical value, tightened by the order. A cause with fewer than
    five failures is bounded only by its neighbours.

    Attributes
    ----------
    order : tuple
        The causes, smallest first.
    confidence_level : float
    contradicted : bool
        Whether the data clearly contradicts the order. A warning and a note then say where.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample({"t": [1, 2, 3, 4], "c": [1, 2, 2, 2]}, time="t", cause="c")
    >>> cr.ordered_incidence(sample, [1, 2]).at(1)[["cause", "estimate", "unrestricted"]]
       cause  estimate  unrestricted
    0      1     0.125          0.25
    1      2     0.125          0.00
    """

    order: tuple[Label, ...]
    contradicted: bool
    _table: RiskTable  # the causes in order, then all others as one
    _causes: tuple[Label, ...]  # of the sample

    _KEYS = ("cause",)

    def covariance(self, times: ArrayLike) -> pd.DataFrame:
        """The covariance of the estimates across causes and times.

        It is that of the unrestricted estimates, which the restricted ones share in large samples wherever the
        order is strict. Where two curves are equal, see `asymptotic_error`.

        Parameters
        ----------
        times : number or list of numbers

        Returns
        -------
        pandas.DataFrame
            A square table whose rows and columns are indexed by (cause, time), in the order of `at`.
        """
        checked = check_times(times)
        size = len(checked) * len(self.order)
        if not 0 < size <= _LARGEST_COVARIANCE:
            raise InputError(
                f"times holds {len(checked):,} values. Give from 1 to {_LARGEST_COVARIANCE // len(self.order):,}, "
                f"as the matrix is limited to {_LARGEST_COVARIANCE:,} rows."
            )
        matrix = incidence_covariance(self._table, checked).reshape(size, size)
        index = pd.MultiIndex.from_frame(self._rows(checked, {}))
        return pd.DataFrame((matrix + matrix.T) / 2, index, index)

    def asymptotic_error(self, times: ArrayLike, *, difference: ArrayLike = 0.0) -> pd.DataFrame:
        """The large-sample bias and mean squared error of two restricted curves that are equal or nearly so.

        Parameters
        ----------
        times : number or list of numbers
        difference : number, or one per time
            The true incidence of the second cause minus that of the first. At 0, the default, the bias is the
            largest that the order allows. A negative value shows the cost of assuming a false order.

        Returns
        -------
        pandas.DataFrame
            ``cause``, ``time``, ``bias``, ``mse`` and ``unrestricted_mse``.

        Examples
        --------
        >>> import crstats as cr
        >>> sample = cr.Sample({"t": range(50), "c": [1, 2] * 25}, time="t", cause="c")
        >>> cr.ordered_incidence(sample, [1, 2]).asymptotic_error(19).round(4)
           cause  time    bias     mse  unrestricted_mse
        0      1  19.0 -0.0178  0.0022            0.0032
        1      2  19.0  0.0178  0.0022            0.0032
        """
        if len(self.order) != 2:
            raise InputError(
                f"The asymptotic bias and MSE are known for two causes, and this order has {len(self.order)}. "
                "Call ordered_incidence on the pair of interest."
            )
        checked = check_times(times)
        try:
            differences = np.broadcast_to(np.asarray(difference, dtype=float), checked.shape)
        except (TypeError, ValueError, OverflowError):
            differences = np.array([np.nan])
        if not (np.abs(differences) <= 1).all():
            raise InputError(f"difference={difference!r} must be a number from -1 to 1, or one such number per time.")
        bias, mse, unrestricted = bias_and_mse(self._table, checked, differences)
        columns = {"bias": bias, "mse": mse, "unrestricted_mse": unrestricted}
        return self._rows(checked, columns)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        limits: Literal["auto", "pointwise", "band", "none"] = "auto",
        **options: Unpack[FigureOptions],
    ) -> "Axes":
        """Draw the restricted curves, with the unrestricted ones dotted, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        limits : {"auto", "pointwise", "band", "none"}
            What to shade. "auto" is the pointwise limits, for up to six causes.
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        return self._draw(
            ax, limits, "Cumulative incidence under the order", options, captions=["Dotted: unrestricted"]
        )

    @property
    def _curve_labels(self) -> tuple[Label, ...]:
        return self.order

    @property
    def _all_causes(self) -> tuple[Label, ...]:
        return self._causes

    def _heads(self, group: int) -> RiskTable:
        return self._table.heads

    @cached_property
    def _unrestricted(self) -> AalenJohansen | SampledAalenJohansen:
        return aalen_johansen(self._table, "greenwood")

    def _estimate(self, group: int) -> Estimate:
        return self._unrestricted.estimate()

    def _support(self, group: int) -> Support:
        return self._unrestricted.support()

    def _columns(self, group: int, times: Floats | None) -> dict[str, Any]:
        values = self._values(group, times)
        return values | {"n_risk": counts_at(self._table.heads, values["time"])["n_risk"]}

    def _values(self, group: int, times: Floats | None) -> dict[str, Any]:
        values = super()._values(group, times)
        unrestricted, std_error = values["estimate"][:-1], values["std_error"][:-1]
        estimate = restrict_to_order(unrestricted)
        # (2.12), with Bonferroni's share for each cause. At 0 and 1 it would claim certainty, so it gives no limits.
        critical = self._estimate(group).law.critical(1 - (1 - self.confidence_level) / len(self.order))
        uncertain = (unrestricted > 0) & (unrestricted < 1 - 1e-12) & (std_error > 0)
        half_width = np.where(uncertain, critical * std_error, np.nan)
        low, high = np.maximum(estimate - half_width, 0.0), np.minimum(estimate + half_width, 1.0)
        # With few failures the estimate is skewed and symmetric limits undercover, so they take in the log-log ones.
        failures = step_values(self._table.time, np.cumsum(self._table.heads.failures[:-1], axis=1), values["time"])
        # Clusters and weights skew it for longer.
        few = (failures < _FEWEST_FOR_SYMMETRY) | (self._table.rows is not None)
        skewed_low, skewed_high = log_log_limits(unrestricted[few], std_error[few], critical)
        low[few], high[few] = np.minimum(low[few], skewed_low), np.maximum(high[few], skewed_high)
        low, high = tighten(low, high)
        return {
            "time": values["time"],
            "estimate": estimate,
            "unrestricted": unrestricted,
            "std_error": std_error,
            "conf_low": low,
            "conf_high": high,
        }

    def _bands(
        self, groups: Sequence[int], curves: Sequence[int], interval: tuple[float, float], n_resamples: int, rng: Seed
    ) -> dict[tuple[int, int], Band]:
        time, *values = self._joint_band(interval, n_resamples, rng)
        columns = dict(zip(("estimate", "conf_low", "conf_high"), values, strict=True))
        return {
            (0, at): Band({"time": time} | {name: each[at] for name, each in columns.items()}, True) for at in curves
        }

    def _joint_band(self, interval: tuple[float, float], n_resamples: int, rng: Seed) -> tuple[Floats, ...]:
        """The times, and the estimates and both limits as causes × times."""
        (start, stop), table, support = interval, self._table, self._support(0)
        trusted = [cause for cause in self._all_curves if support.trusted(cause)]
        if not table.failures[:-1].any():
            time = np.unique(np.clip([start, stop], first_entry(table), table.time[-1]))
            zeros = np.zeros((len(self.order), len(time)))
            return time, zeros, zeros, zeros + np.nan
        if not trusted:
            raise UndefinedError(
                f"Bands need {FEW_FAILURES} failures from one of {listing(self.order)} while {FEW_AT_RISK} subjects "
                "are still at risk. This sample has too few."
            )
        opening, end = first_entry(table), table.time[support.trusted(trusted[0])[-1]]
        if start > end or stop < opening:
            raise UndefinedError(
                f"interval={interval!r} lies outside the range of the bands, from "
                f"{describe_span(self._time_name, opening, end).removeprefix('time ')}, the last time with "
                f"{FEW_AT_RISK} subjects{' in enough clusters' * (self._sampling.cluster is not None)} at risk."
            )
        found = self._estimate(0).bands(support, interval, self.confidence_level, n_resamples, rng, joint=trusted)
        time = found[trusted[0]].columns["time"]
        low, high = np.zeros((len(self.order), len(time))), np.ones((len(self.order), len(time)))
        for cause in trusted:
            band = found[cause].columns
            low[cause], high[cause] = np.fmax(band["conf_low"], 0.0), np.fmin(band["conf_high"], 1.0)
        low, high = tighten(low, high)
        if (empty := (low > high).any(axis=0)).any():
            warn(
                f"No curves in the order {_chain(self.order)} fit inside the bands, first at "
                f"{describe_time(self._time_name, time[empty][0])}. The data contradicts the order, so do not rely "
                "on these bands."
            )
        # Pooling can move an estimate out of its band. Widening to meet it loses no coverage.
        estimate = restrict_to_order(step_values(table.time, table.incidence[:-1], time))
        return time, estimate, np.minimum(low, estimate), np.maximum(high, estimate)

    def _rows(self, times: Floats, columns: dict[str, Any]) -> pd.DataFrame:
        return self._long_table([([0], self._all_curves, {"time": times} | columns)])

    def _reading(self) -> str:
        table, size = self._table, len(self.order)
        incidence = table.incidence[:-1]
        if not incidence.any():
            return NO_FAILURES.replace("failure", "failure from these causes")
        time = reading_time([table])
        values = self.at(time)[["estimate", "conf_low", "conf_high"]].to_numpy()
        shown = range(size) if size <= MOST_NAMED else (0, size - 1)
        risks = across_causes(values, self.order, shown, partial(describe_risk, confidence_level=self.confidence_level))
        which = f", the first and last of the {size:,} causes in the order" if size > MOST_NAMED else ""
        change = np.abs(restrict_to_order(incidence) - incidence).max(axis=0)
        effect = "The estimates follow the order already, so imposing it changes nothing."
        if change.max() >= 1e-12:
            when = table.time[np.argmax(change > change.max() - 1e-12)]
            effect = (
                f"Imposing the order moves the estimates by at most {percentage_points(change.max())} percentage "
                f"points, at {describe_time(self._time_name, when)}."
            )
        doubt = ", which the data contradicts" if self.contradicted else ""
        return (
            f"{by_time([table], self._time_name, time)}, assuming the order {_chain(self.order)}{doubt}, the "
            f"cumulative incidence is {risks}{which}; these limits hold for all causes together. {effect}"
        )

    def _methods(self) -> list[str]:
        surveyed = is_surveyed(self._sampling)
        widened = "" if surveyed else f" until a cause had {_FEWEST_FOR_SYMMETRY} failures"
        return [
            f"Cumulative incidences were estimated under the order {_chain(self.order)}, by isotonic regression of the "
            f"Aalen–Johansen estimates across causes {cite(AALEN_JOHANSEN, EL_BARMI)}.",
            f"Pointwise {100 * self.confidence_level:g}% confidence limits for all causes together were symmetric, "
            f"with Bonferroni's correction, widened to include the log-log limits{widened}, and tightened by the "
            "order.",
            *(sandwich_methods(self._sampling, grouped=False) if surveyed else ["Variances were of Greenwood's type."]),
        ]

    def _summary(self) -> Summary:
        table, reading = self._table, self._reading()
        facts = (
            ("Order", _chain(self.order)),
            ("Subjects", f"{table.n:,}"),
            ("Failures", failure_tally(self.order, table.heads.failures[:-1].sum(axis=1))),
            ("Limits", f"{100 * self.confidence_level:g}% for all causes together, at one time"),
            *[("Variance", "sandwich")] * is_surveyed(self._sampling),
        )
        assumptions = (
            f"The true cumulative incidences follow the order {_chain(self.order)} at all times.",
            "The order was chosen without looking at this data.",
            "Subjects are independent.",
            "Censoring and entry are unrelated to the risk of failure.",
        )
        shown = self.at(round_times(table.time[-1]))
        return Summary("Cumulative incidence under an order", reading, facts, shown, assumptions, (EL_BARMI, LIN))


@watched
def ordered_incidence(sample: Sample, order: Any, *, confidence_level: float = 0.95) -> OrderedIncidence:
    """Estimate the cumulative incidences of causes that are known to be ordered at all times.

    Wherever the Aalen–Johansen estimates break the order, the causes concerned share their mean. A warning is
    given if the data clearly contradicts the order.

    Parameters
    ----------
    sample : Sample
        With weights or clusters, the variances are sandwiches.
    order : list of labels
        Two or more causes, smallest incidence first. Causes left out still compete with them.
    confidence_level : float
        Of the pointwise limits and the bands, each for all causes together.

    Returns
    -------
    OrderedIncidence

    See Also
    --------
    ordered_lr_test : Test the order, instead of assuming it.
    cumulative_incidence : The estimates without the order.

    Notes
    -----
    At each time, the estimates are the ordered values closest to the Aalen–Johansen estimates Fⱼ, in the sense of least
    squares. For two causes, of which the first is known to be the smaller, they are::

        F₁* = min(F₁, (F₁ + F₂)/2),    F₂* = max(F₂, (F₁ + F₂)/2)

    References
    ----------
    El Barmi, H., Kochar, S. C., Mukerjee, H. and Samaniego, F. J. (2002). Estimation of cumulative incidence
    functions in competing risks studies under an order restriction. Indian Statistical Institute, isid/ms/2002/19.

    Examples
    --------
    >>> import crstats as cr
    >>> mice = cr.datasets.hoel().query("environment == 'conventional'")
    >>> sample = cr.Sample(mice, time="days", cause="cause", censored=None)
    >>> sample = sample.merge_causes({"cancer": ["lymphoma", "sarcoma"]})
    >>> cr.ordered_incidence(sample, ["other", "cancer"]).at(100)[["cause", "estimate", "unrestricted"]].round(3)
        cause  estimate  unrestricted
    0   other      0.02          0.04
    1  cancer      0.02          0.00
    """
    cohort = cohort_of(sample)
    level = check_probability("confidence_level", confidence_level)
    # A sample without failures may know no causes, and then takes them from the order.
    named = (plain_label(cause) for cause in as_list(order) if find_label(cohort.censored, cause) is None)
    cohort = allow_no_failures(cohort, list(dict.fromkeys(filter(pd.api.types.is_hashable, named))))
    positions = order_positions(cohort, order)
    table, causes = _in_order(cohort.risk_table, positions), tuple(cohort.causes[position] for position in positions)
    time_name = cohort.time_name
    notes = cohort.notes + table_notes([table], None, time_name)
    worst = clearest_violation(table, _CLEAR_CONTRADICTION)
    contradicted = False
    if worst is not None and worst.pvalue < _CLEAR_CONTRADICTION:
        contradicted = True
        message = (
            f"The data contradicts the order: at {describe_time(time_name, worst.time)} the incidence of "
            f"{describe_cause(causes[worst.smaller])} exceeds that of {describe_cause(causes[worst.larger])} by "
            f"{worst.std_errors:.1f} standard errors. The restricted estimates and their limits are then biased. "
            "Check that order= lists the smallest cause first, or use cumulative_incidence."
        )
        notes += (warn(message),)
    if table.failures[:-1].any():
        notes += (_SHORTFALL,)
    elif table.failures.any():
        notes += (f"There are no failures from {listing(causes)}, so their curves are 0 and have no limits.",)
    return OrderedIncidence(
        order=causes,
        groups=("all",),
        confidence_level=level,
        contradicted=contradicted,
        notes=notes,
        _table=table,
        _causes=cohort.causes,
        _time_name=time_name,
        **cohort.provenance(),
    )


def _in_order(table: RiskTable, positions: list[int]) -> RiskTable:
    """The causes as the order lists them, then the rest as one, so that no label decides which draws a cause gets."""
    return regroup_causes(
        table, [*([at] for at in positions), np.delete(range(len(table.failures)), positions).tolist()]
    )


def _chain(order: tuple[Label, ...]) -> str:
    return " ≤ ".join(map(str, order))

"""The cumulative incidence of each cause."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crstats._arguments import check_choice
from crstats._progress import watched
from crstats._types import Floats
from crstats.core._aalen_johansen import VARIANCES, Variance, incidence_curves_of, moments_on
from crstats.core._grouped import grouped_fields
from crstats.core._incidence_curves import IncidenceCurves
from crstats.core._steps import StepCurve
from crstats.curves._methods import is_surveyed, sandwich_methods, within_groups
from crstats.data._group_tables import EndToEnd, Grid, known_layout
from crstats.data._risk_table import RiskTable
from crstats.data._rows import Rows
from crstats.data._sample import Sample
from crstats.display._references import AALEN, AALEN_JOHANSEN, cite
from crstats.display._result import Result
from crstats.inference.gray._comparison import Verdict
from crstats.inference.gray._of_curves import tests_of_curves
from crstats.r.objects._cmprsk import r_cuminc
from crstats.r.objects._values import RValue

_NOTABLE_SHORTFALL = 0.05


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CumulativeIncidence(IncidenceCurves):
    """The result of `cumulative_incidence`. In R it is a ``cuminc`` object.

    Its tables also count subjects. ``n_risk`` are at risk just before a time and ``n_remaining`` just after it.
    ``n_event`` (this cause), ``n_censor`` and, with delayed entry, ``n_enter`` count what happened after the next
    smaller of the times, up to and including this one. `tidy` has every time at which somebody in the group leaves.
    Failures of unknown cause are counted in ``n_unknown``, and not in ``n_event``.

    Attributes
    ----------
    causes, groups : tuple
        Their labels. Without ``by`` there is one group, "all".
    by : tuple
        The grouping columns.
    confidence_level : float
    variance : {"aalen", "greenwood", "sandwich"}
        The variance in use, which is "sandwich" whenever the sample has weights, clusters or unknown causes.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> cr.cumulative_incidence(sample, by="sex").groups
    ('F', 'M')
    """

    _rows: tuple[Rows, ...] | None = None  # of each group, where its test needs them and the tables lack them

    def _gray(self, groups: Sequence[int], causes: Sequence[int]) -> list[Verdict]:
        if self._sampling.unknown is not None:
            return []
        return tests_of_curves(self._tables, groups, causes, self.variance, self._rows)

    def _is_slow_to_test(self, groups: Sequence[int], causes: Sequence[int]) -> bool:
        return self._sampling.unknown is None and super()._is_slow_to_test(groups, causes)

    def _captions(self, pvalue: bool | Result, groups: Sequence[int], causes: Sequence[int]) -> list[str]:
        if pvalue is not True and pvalue is not np.True_:
            return super()._captions(pvalue, groups, causes)
        tests = self._gray(groups, causes)
        return [test.caption(self.causes[cause]) for cause, test in zip(causes, tests, strict=False)]

    def _methods(self) -> list[str]:
        kind = f"Aalen's {cite(AALEN)}" if self.variance == "aalen" else "of Greenwood's type"
        errors = sandwich_methods(self._sampling, grouped=bool(self.by))
        return [
            f"The cumulative incidence of each cause was estimated{within_groups(self.by)} by the Aalen–Johansen "
            f"method {cite(AALEN_JOHANSEN)}, with the other causes as competing risks and "
            f"{100 * self.confidence_level:g}% pointwise confidence limits on the log-log scale.",
            *(errors if is_surveyed(self._sampling) else [f"Variances were {kind}."]),
        ]

    def _r_value(self) -> RValue:
        groups, causes = range(len(self.groups)), range(len(self.causes))
        names = [f"{group if self.by else 1} {cause}" for cause in self.causes for group in self.groups]
        corners = [self._influences[group].curves[cause].corners() for cause in causes for group in groups]
        tests = [(test.statistic, test.pvalue, test.df) for test in self._gray(groups, causes)]
        return r_cuminc(names, corners, list(map(str, self.causes)), np.array(tests) if tests else None)


@watched
def cumulative_incidence(
    sample: Sample, by: Any = None, *, confidence_level: float = 0.95, variance: Variance = "aalen"
) -> CumulativeIncidence:
    """Estimate the probability of having failed from each cause by each time (Aalen–Johansen).

    Parameters
    ----------
    sample : Sample
    by : column name or list of column names, optional
        Estimate within each group. Rows with a missing group are dropped with a warning.
    confidence_level : float
        Of the log-log intervals and the bands.
    variance : {"aalen", "greenwood"}
        "aalen" is the variance of R's cmprsk. "greenwood" is that of R's survival, and the better one when times
        are so coarse that different causes often share them. Neither allows for weights or clusters: a sample with
        those always gets the sandwich, which extends "greenwood" to them.

    Returns
    -------
    CumulativeIncidence

    See Also
    --------
    gray_test : Test whether groups have the same incidence.
    compare_groups : The size of the difference between groups.
    cause_specific_hazard : The rate of failure among those still at risk.

    Notes
    -----
    At the time u, Y(u) subjects are at risk, dⱼ(u) of them fail from cause j, and d(u) fail from any cause. The
    incidence adds up the chance of reaching each time without a failure, times that of then failing from j::

        Fⱼ(t) = Σ[u ≤ t] S(u−) dⱼ(u)/Y(u),    S(t) = Π[u ≤ t] (1 − d(u)/Y(u))

    S(u−) is the value of S just before u. The incidences of all causes add up to 1 − S. With sampling weights, Y and d
    are sums of weights. Limits are symmetric in log(−log F).

    References
    ----------
    Aalen, O. O. and Johansen, S. (1978). An empirical transition matrix for non-homogeneous Markov chains based on
    censored observations. Scandinavian Journal of Statistics 5, 141–150.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> cr.cumulative_incidence(sample).at(120)[["cause", "estimate", "conf_low", "conf_high"]].round(3)
             cause  estimate  conf_low  conf_high
    0  progression     0.064     0.051      0.078
    1        death     0.532     0.504      0.559
    """
    check_choice("variance", variance, VARIANCES)
    fields = grouped_fields(sample, by, confidence_level, fixed_groups=True, keep_rows=True, unknown="share")
    result = CumulativeIncidence(variance="sandwich" if is_surveyed(fields["_sampling"]) else variance, **fields)
    ties = _tie_notes(result) if result.variance == "aalen" else ()
    return replace(result, notes=result.notes + ties) if ties else result


def _tie_notes(result: IncidenceCurves) -> tuple[str, ...]:
    """Aalen's variance leaves out the covariance of causes that share a time, and so can be too small."""
    layout = known_layout(result._tables)
    if not any(map(_has_large_tie, result._tables if layout is None else [layout])):
        return ()

    def variances(by_group: Sequence[Sequence[StepCurve]]) -> Floats:
        return np.concatenate([curve.variance for of_cause in zip(*by_group, strict=True) for curve in of_cause])

    own = variances([influence.curves for influence in result._influences])
    if isinstance(layout, Grid):
        full = moments_on(layout, "greenwood")[1][layout.failures > 0]
    else:
        full = variances(incidence_curves_of(result._tables, "greenwood"))
    if (shortfall := 1 - math.sqrt((own[full > 1e-15] / full[full > 1e-15]).min(initial=1.0))) < _NOTABLE_SHORTFALL:
        return ()
    return (
        f"Different causes often share a time, which makes these standard errors, as in R's cmprsk, up to "
        f'{shortfall:.0%} too small. Use variance="greenwood" for such coarse times.',
    )


def _has_large_tie(table: RiskTable | Grid | EndToEnd) -> bool:
    """Greenwood's variance exceeds Aalen's by the share d/(2Y − d) at most, and only after that time."""
    failures, excess = table.all_failures[..., :-1], (1 - _NOTABLE_SHORTFALL) ** -2 - 1
    if not np.count_nonzero(tied := failures > 1):
        return False
    return bool(np.count_nonzero(tied & (failures >= table.at_risk[..., :-1] * (2 * excess / (1 + excess)))))

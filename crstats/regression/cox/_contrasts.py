"""The difference and the ratio of two cumulative incidences, with or without covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from crstats._arguments import check_probability
from crstats._errors import UndefinedError, listing
from crstats._types import Floats, Label
from crstats.core._bands import log_limits, normal_critical_value
from crstats.core._steps import quotient, step_values
from crstats.data._sample import Sample
from crstats.display._summary import Summary
from crstats.display._wording import cause_name, describe_cause, describe_gap, describe_limits, percent
from crstats.regression._predictions import MOST_CURVES_SHOWN
from crstats.regression.cox._hazards import Level
from crstats.regression.cox._prediction import AdjustedCurves, curve_fields
from crstats.regression.cox._process import IncidenceProcess
from crstats.regression.cox._regression import as_fit
from crstats.regression.cox._result import CoxFit
from crstats.regression.cox._setting import CHENG, HELD_CONSTANT, MCKEAGUE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["IncidenceContrast", "incidence_difference", "incidence_ratio"]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class IncidenceContrast(AdjustedCurves):
    """One cause's cumulative incidence minus, or over, another's: see `incidence_difference` and `incidence_ratio`.

    Its tables have the columns ``group`` (the covariate level), ``time``, ``estimate``, ``std_error``, ``conf_low``
    and ``conf_high``. A ratio is NaN until both causes have occurred, and its limits are symmetric in its logarithm.

    Attributes
    ----------
    kind : {"difference", "ratio"}
    causes : pair of labels
    confidence_level : float

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> band = cr.incidence_difference(sample, ("death", "progression")).bands(interval=(12, 240))
    >>> bool((band["conf_low"] > 0).all())
    True
    """

    kind: str
    causes: tuple[Label, Label]
    _pair: tuple[int, int]
    _assumptions: tuple[str, ...]

    def plot(
        self, ax: "Axes | None" = None, *, limits: Literal["auto", "pointwise", "band", "both", "none"] = "auto"
    ) -> "Axes":
        """Draw the contrast, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        limits : {"auto", "pointwise", "band", "both", "none"}
            "auto" shades pointwise limits for up to six curves. "both" adds the band as dashed lines.
        """
        if self.kind == "ratio":
            return self._draw(ax, limits, f"Incidence: {self._formula}", reference=1.0, log=True)
        return self._draw(ax, limits, f"Incidence: {self._formula}", reference=0.0, start=0.0)

    @property
    def _formula(self) -> str:
        return (" / " if self.kind == "ratio" else " − ").join(map(cause_name, self.causes))

    @property
    def _before_failures(self) -> float:
        return np.nan if self.kind == "ratio" else 0.0

    def _slopes(self, incidence: Floats) -> tuple[Floats | float, Floats | float]:
        """The derivatives by the two incidences. The paper's ratio lacks the minus sign."""
        if self.kind == "difference":
            return 1.0, -1.0
        first, second = incidence[list(self._pair)]
        return quotient(1.0, second), -quotient(first, second**2)

    def _curves(self, process: IncidenceProcess) -> tuple[Floats, Floats]:
        one, other = self._pair
        first, second = process.incidence[[one, other]]
        up, down = self._slopes(process.incidence)
        first_variance, covariance, second_variance = process.covariances([(one, one), (one, other), (other, other)])
        variance = up**2 * first_variance + 2 * up * down * covariance + down**2 * second_variance
        if self.kind == "difference":
            return (first - second)[None], variance[None]
        defined = np.where((first > 0) & (second > 0), 1.0, np.nan)
        return (defined * quotient(first, second))[None], (defined * variance)[None]

    def _errors(self, errors: Floats, incidence: Floats) -> Floats:
        up, down = self._slopes(incidence)
        return (up * errors[:, self._pair[0]] + down * errors[:, self._pair[1]])[:, None]

    def _limits(self, estimate: Floats, std_error: Floats, critical: float) -> tuple[Floats, Floats]:
        # Without failures, or with none left to chance, a width of 0 would pass for certainty.
        std_error = np.where(std_error > 0, std_error, np.nan)
        if self.kind == "ratio":
            return log_limits(estimate, std_error, critical)
        return np.maximum(estimate - critical * std_error, -1), np.minimum(estimate + critical * std_error, 1)

    def _widened(self, low: Floats, high: Floats, half_jumps: Floats) -> tuple[Floats, Floats]:
        if self.kind == "ratio":
            return low, high  # Both incidences rise between the jumps, which cancels in their ratio.
        half_jump = half_jumps[list(self._pair)].mean(axis=0)
        return np.maximum(low - half_jump, -1.0), np.minimum(high + half_jump, 1.0)

    def _failures_so_far(self, level: Level) -> Floats:
        so_far = np.cumsum(level.stratum.failures[list(self._pair)], axis=1)
        # A difference needs no failures from the rarer cause, but a ratio is only as good as that one.
        return (2 * so_far.min(axis=0) if self.kind == "ratio" else so_far.sum(axis=0))[None]

    def _keys(self, curve: int) -> dict[str, Label]:
        return {}

    def _compare(self, level: Level, time: float) -> tuple[float, str | None]:
        """The estimate at one time, and both risks with it in words, unless follow-up has ended."""
        process, *curves = self._estimates(level)
        values = np.vstack([process.incidence[list(self._pair)], *curves])
        first, second, estimate, error = step_values(
            level.stratum.time, values, np.array([time]), end=level.stratum.end
        )
        low, high = map(np.ndarray.item, self._limits(estimate, error, normal_critical_value(self.confidence_level)))
        if np.isnan(first[0]):
            return np.nan, None
        one, other = map(describe_cause, self.causes)
        if self.kind == "difference":
            size = f"a difference of {describe_gap(estimate[0], low, high, self.confidence_level)}"
        elif estimate[0] > 0:
            limits = describe_limits(low, high, self.confidence_level, _three_digits)
            size = f"a ratio of {_three_digits(estimate[0])}" + f" ({limits})" * bool(limits)
        else:
            size = "too few failures for a ratio"
        return estimate[0], f"{percent(first[0])} for {one} against {percent(second[0])} for {other}, {size}"

    def _summary(self) -> Summary:
        time = self._follow_up.reading_time
        phrases = [self._compare(level, time)[1] for level in self._levels[: MOST_CURVES_SHOWN // 2]]
        return Summary(
            f"{self.kind.title()} of cumulative incidences",
            self._follow_up.read("the estimated risk", phrases, self.groups),
            (("Contrast", self._formula), ("Limits", f"{100 * self.confidence_level:g}%, pointwise")),
            self._overview(),
            self._assumptions,
            (MCKEAGUE, CHENG),
        )


def _three_digits(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:#.3g}".rstrip(".")


def incidence_difference(
    fit: CoxFit | Sample, causes: Sequence[Label], *, at: Any = None, confidence_level: float = 0.95
) -> IncidenceContrast:
    """The first cause's cumulative incidence minus the second's, with limits and bands that hold off the null.

    Parameters
    ----------
    fit : CoxFit or Sample
        A Sample gives the difference of the Aalen–Johansen estimates, without covariates.
    causes : pair of labels
    at : dict, list of dicts or DataFrame
        A value for each of the fit's covariates. Lists of values, or several rows, give several curves.
    confidence_level : float

    Returns
    -------
    IncidenceContrast

    References
    ----------
    McKeague, I. W., Gilbert, P. B. and Kanki, P. J. (2001). Omnibus tests for comparison of competing risks with
    adjustment for covariate effects. Biometrics 57, 818–828. Section 3, with the errors of Cheng, Fine and Wei (1998).

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> fit = cr.cause_specific_cox(sample, "age + sex")
    >>> difference = cr.incidence_difference(fit, ("death", "progression"), at={"age": 60, "sex": "F"})
    >>> difference.at(120)[["estimate", "conf_low", "conf_high"]].round(2)
       estimate  conf_low  conf_high
    0      0.18      0.13       0.23
    """
    return _contrast("difference", as_fit(fit, at), causes, at, confidence_level)


def incidence_ratio(
    fit: CoxFit | Sample, causes: Sequence[Label], *, at: Any = None, confidence_level: float = 0.95
) -> IncidenceContrast:
    """The first cause's cumulative incidence over the second's, with limits and bands on the log scale.

    Parameters
    ----------
    fit : CoxFit or Sample
        A Sample gives the ratio of the Aalen–Johansen estimates, without covariates.
    causes : pair of labels
    at : dict, list of dicts or DataFrame
        A value for each of the fit's covariates. Lists of values, or several rows, give several curves.
    confidence_level : float

    Returns
    -------
    IncidenceContrast

    References
    ----------
    McKeague, I. W., Gilbert, P. B. and Kanki, P. J. (2001). Omnibus tests for comparison of competing risks with
    adjustment for covariate effects. Biometrics 57, 818–828. Section 3, with the errors of Cheng, Fine and Wei (1998).

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> cr.incidence_ratio(sample, ("death", "progression")).at(120)[["estimate", "conf_low", "conf_high"]].round(1)
       estimate  conf_low  conf_high
    0       8.3       6.6       10.5
    """
    return _contrast("ratio", as_fit(fit, at), causes, at, confidence_level)


def _contrast(kind: str, fit: CoxFit, causes: Any, at: Any, confidence_level: float) -> IncidenceContrast:
    setting = fit._setting
    pair = setting.pair(causes)
    confidence_level = check_probability("confidence_level", confidence_level)
    absent = [setting.causes[cause] for cause in pair if setting.failures[cause] == 0]
    if len(absent) >= (1 if kind == "ratio" else 2):
        raise UndefinedError(f"There are no failures from {listing(absent)}, so the {kind} cannot be estimated.")
    return IncidenceContrast(
        kind=kind,
        causes=(setting.causes[pair[0]], setting.causes[pair[1]]),
        confidence_level=confidence_level,
        _pair=pair,
        _assumptions=setting.assumptions + (HELD_CONSTANT,) * bool(setting.design.names),
        **curve_fields(setting, at, fit),
    )

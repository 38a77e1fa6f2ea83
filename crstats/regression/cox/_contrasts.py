"""The difference and the ratio of two cumulative incidences, with or without covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crstats._arguments import check_probability
from crstats._errors import UndefinedError, listing
from crstats._progress import watched
from crstats._types import Floats, Label
from crstats.core._curves import MOST_CURVES_SHOWN
from crstats.core._estimate import Estimate, Support
from crstats.core._limits import RATIO, RISK_DIFFERENCE, Scale
from crstats.core._steps import step_values
from crstats.data._sample import Sample
from crstats.display._references import CHENG, MCKEAGUE, cite
from crstats.display._summary import Summary
from crstats.display._wording import cause_name, describe_cause, describe_gap, describe_limits, percent
from crstats.regression.cox._hazards import Level
from crstats.regression.cox._level_errors import Errors
from crstats.regression.cox._named import HELD_CONSTANT
from crstats.regression.cox._prediction import CoxCurves, curve_fields
from crstats.regression.cox._regression import as_fit
from crstats.regression.cox._result import CoxFit


@dataclass(frozen=True)
class Contrast:
    kind: str
    pair: tuple[int, int]
    causes: tuple[Label, Label]

    @property
    def scale(self) -> Scale:
        return RATIO if self.kind == "ratio" else RISK_DIFFERENCE

    def of(self, incidences: Floats) -> tuple[Floats, Floats]:
        """For … × causes × times: the contrast, and its derivatives by the incidences."""
        first, second = (incidences[..., [cause], :] for cause in self.pair)
        slopes = np.zeros(incidences.shape)
        if self.kind == "difference":
            slopes[..., self.pair, :] = [[1.0], [-1.0]]
            return first - second, slopes
        inverse = 1 / np.where((first > 0) & (second > 0), second, np.nan)
        slopes[..., self.pair, :] = np.concatenate([inverse, -first * inverse**2], axis=-2)  # the paper lacks the sign
        return first * inverse, slopes

    def estimate(self, level: Level, errors: Errors) -> Estimate:
        return errors.estimate(level, self.scale, self.of)

    def describe(self, level: Level, errors: Errors, time: float, confidence_level: float) -> tuple[float, str | None]:
        """The estimate at one time, and both risks with it in words, unless follow-up has ended."""
        times, stratum = np.array([time]), level.stratum
        first, second = step_values(stratum.time, level.incidences().value, times, end=stratum.end)[self.pair, 0]
        if np.isnan(first):
            return np.nan, None
        estimate, _, low, high = (
            each.item() for each in self.estimate(level, errors).at(times, confidence_level).values()
        )
        if self.kind == "difference":
            size = f"a difference of {describe_gap(estimate, low, high, confidence_level)}"
        elif estimate > 0:
            limits = describe_limits(low, high, confidence_level, _three_digits)
            size = f"a ratio of {_three_digits(estimate)}" + f" ({limits})" * bool(limits)
        else:
            size = "too few failures for a ratio"
        one, other = map(describe_cause, self.causes)
        return estimate, f"{percent(first)} for {one} against {percent(second)} for {other}, {size}"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class IncidenceContrast(CoxCurves):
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
    _contrast: Contrast
    _assumptions: tuple[str, ...]

    _KEYS = ("group",)

    @property
    def _axis(self) -> dict[str, Any]:
        return {"ylabel": f"{self.kind.capitalize()} of incidences", "reference": float(self.kind == "ratio")}

    @property
    def _curve_labels(self) -> tuple[Label, ...]:
        return ((" / " if self.kind == "ratio" else " − ").join(map(cause_name, self.causes)),)

    @property
    def _scale(self) -> Scale:
        return self._contrast.scale

    def _estimate(self, group: int) -> Estimate:
        return self._contrast.estimate(self._levels[group], self._errors)

    def _support(self, group: int) -> Support:
        support, pair = super()._support(group), list(self._contrast.pair)
        failures, half_jump = support.failures[pair], np.asarray(support.half_jump)[pair]
        if self.kind == "ratio":
            # It is only as good as its rarer cause. Both incidences rise between the jumps, which cancels.
            return replace(support, failures=2 * failures.min(axis=0)[None], half_jump=0.0)
        return replace(support, failures=failures.sum(axis=0)[None], half_jump=half_jump.mean(axis=0))

    def _from_incidences(self, incidences: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        value, slopes = self._contrast.of(incidences)
        return value, np.einsum("njt,nkt,njkt->nt", slopes, slopes, covariances)[:, None]

    def _methods(self) -> Sequence[str]:
        first, second = map(describe_cause, self.causes)
        if self.kind == "ratio":
            what = f"The ratio of the cumulative incidence of {first} to that of {second}"
        else:
            what = f"The cumulative incidence of {first} minus that of {second}"
        scale = "on the log scale" if self.kind == "ratio" else "symmetric about the estimate"
        return self._prediction_methods(f"{what} {cite(MCKEAGUE)}", scale)

    def _summary(self) -> Summary:
        time, shown = self._follow_up.reading_time, range(len(self.groups))[: MOST_CURVES_SHOWN // 2]
        phrases = [
            self._contrast.describe(self._levels[at], self._errors, time, self.confidence_level)[1] for at in shown
        ]
        return Summary(
            f"{self.kind.title()} of cumulative incidences",
            self._follow_up.read("the estimated risk", phrases, self.groups),
            (("Contrast", str(self._curve_labels[0])), ("Limits", f"{100 * self.confidence_level:g}%, pointwise")),
            self._overview(),
            self._assumptions,
            (MCKEAGUE, CHENG),
        )


def _three_digits(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:#.3g}".rstrip(".")


@watched
def incidence_difference(
    fit: CoxFit | Sample, causes: Sequence[Label], *, at: Any = None, confidence_level: float = 0.95
) -> IncidenceContrast:
    """The first cause's cumulative incidence minus the second's, with limits and bands.

    Parameters
    ----------
    fit : CoxFit or Sample
        A Sample gives the difference of the Aalen–Johansen estimates, without covariates.
    causes : pair of labels
        The first and the second cause.
    at : dict, list of dicts or DataFrame
        A value for each of the fit's covariates. Lists of values, or several rows, give several curves.
    confidence_level : float
        Of the confidence limits.

    Returns
    -------
    IncidenceContrast

    See Also
    --------
    incidence_ratio : The same comparison as a ratio.
    compare_groups : Differences between groups, not between causes.

    Notes
    -----
    With the steps hⱼ of the hazards that the Cox models predict at the covariates z, and the event-free survival S that
    follows from them, the estimate is::

        F₁(t | z) − F₂(t | z),    Fⱼ(t | z) = Σ[u ≤ t] S(u− | z) hⱼ(u | z)

    Its variance is Var F₁ + Var F₂ − 2 Cov(F₁, F₂), and allows for the errors of the baselines and the coefficients.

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


@watched
def incidence_ratio(
    fit: CoxFit | Sample, causes: Sequence[Label], *, at: Any = None, confidence_level: float = 0.95
) -> IncidenceContrast:
    """The first cause's cumulative incidence over the second's, with limits and bands on the log scale.

    Parameters
    ----------
    fit : CoxFit or Sample
        A Sample gives the ratio of the Aalen–Johansen estimates, without covariates.
    causes : pair of labels
        The first and the second cause.
    at : dict, list of dicts or DataFrame
        A value for each of the fit's covariates. Lists of values, or several rows, give several curves.
    confidence_level : float
        Of the confidence limits.

    Returns
    -------
    IncidenceContrast

    See Also
    --------
    incidence_difference : The same comparison as a difference.
    compare_groups : Ratios between groups, not between causes.

    Notes
    -----
    The incidences F₁ and F₂ are those of `incidence_difference`. Limits are symmetric in the logarithm of the ratio::

        Var log(F₁/F₂) = Var F₁/F₁² + Var F₂/F₂² − 2 Cov(F₁, F₂)/(F₁ F₂)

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
    cox = fit._cox
    pair = cox.pair(causes)
    confidence_level = check_probability("confidence_level", confidence_level)
    absent = [cox.causes[cause] for cause in pair if cox.failures[cause] == 0]
    if len(absent) >= (1 if kind == "ratio" else 2):
        raise UndefinedError(f"There are no failures from {listing(absent)}, so the {kind} cannot be estimated.")
    labels = cox.causes[pair[0]], cox.causes[pair[1]]
    return IncidenceContrast(
        kind=kind,
        causes=labels,
        confidence_level=confidence_level,
        _contrast=Contrast(kind, pair, labels),
        _assumptions=cox.assumptions + (HELD_CONSTANT,) * bool(cox.design.names),
        **curve_fields(cox, at, fit),
    )

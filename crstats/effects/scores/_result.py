"""The result of `score_predictions`: its tables, curves and figures."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crstats._arguments import as_list, check_choice, check_times, is_number
from crstats._errors import InputError, listing, warn
from crstats._types import Axes, Floats, Label
from crstats.core._limits import symmetric_limits
from crstats.core._sandwich import Units
from crstats.core._sums import sums_from
from crstats.display._figure import FigureOptions
from crstats.display._result import Result
from crstats.display._summary import Summary, with_shown_pvalues
from crstats.effects.scores._calibration import FEW_TO_CALIBRATE, smooth_calibration
from crstats.effects.scores._discrimination import auc, by_level, roc
from crstats.effects.scores._doubts import few_outcomes
from crstats.effects.scores._plots import ScoreFigure
from crstats.effects.scores._pseudo import jackknife
from crstats.effects.scores._reading import VAN_GELOVEN, Setting
from crstats.effects.scores._weighting import Outcome

_SPAN = 0.75
_THRESHOLDS = np.arange(199) / 200


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PredictionScores(Result):
    """How well some models predict the risk of one cause, from `score_predictions`.

    It keeps each subject's outcome and risks for its curves, so a pickled result holds that data.

    Attributes
    ----------
    n : int
        The number of subjects scored.
    confidence_level : float

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> fits = {terms: cr.fine_gray(sample, terms, cause="death") for terms in ("sex", "age + sex")}
    >>> scores = cr.score_predictions(sample, fits, time=60, metrics="auc", cross_validate=5)
    >>> scores.comparisons[["model", "reference", "metric"]]
           model reference metric
    0  age + sex       sex    auc
    """

    n: int
    confidence_level: float
    _setting: Setting
    _table: pd.DataFrame
    _comparisons: pd.DataFrame
    _outcomes: tuple[Outcome, ...]  # at each time
    _risks: dict[Label, Floats]  # times × rows

    def tidy(self) -> pd.DataFrame:
        """One row per ``model``, ``time`` and ``metric``, with the ``estimate``, its ``std_error`` and its limits."""
        return self._table.copy()

    @property
    def comparisons(self) -> pd.DataFrame:
        """Each ``model`` minus each earlier one, its ``reference``, in the Brier scores, the AUC and the concordance.

        The columns are those of `tidy`, and a two-sided ``p_value`` that is not adjusted for the number of pairs.
        After cross-validation it is NaN for a weak model and for nested ones, as the `notes` then say.
        """
        return self._comparisons.copy()

    def calibration_curve(self, time: float | None = None, *, span: float = _SPAN) -> pd.DataFrame:
        """The observed risk against the predicted one, over the central 95% of the predictions.

        It is a local line through the pseudo-values, with tricube weights. Its limits are pointwise, and do not
        allow for what smoothing flattens. They are NaN where a point rests on no case or on no control, and come with
        a warning if there are fewer than 50 of either in all.

        Parameters
        ----------
        time : float, optional
            One of the times scored. By default all.
        span : float
            The share of the subjects behind each point, from 0.05 to 1.

        Returns
        -------
        pandas.DataFrame
            ``model``, ``time``, the predicted ``risk``, and the observed ``estimate`` with its error and limits.
        """
        if not is_number(span) or not 0.05 <= span <= 1:
            raise InputError(f"span={span!r} must be a share from 0.05 to 1, such as {_SPAN}.")
        critical = Units.of(self._outcomes[0].rows).law.critical(self.confidence_level)
        for doubt in filter(None, map(self._curve_doubt, self._places(time))):
            warn(doubt)

        def curve(outcome: Outcome, risk: Floats) -> dict[str, Floats]:
            grid, estimate, error = smooth_calibration(outcome, jackknife(outcome), risk, float(span))
            low, high = np.clip(symmetric_limits(estimate, error, critical), 0, 1)
            low, high = np.where(low < high, [low, high], np.nan)
            return {
                "risk": grid,
                "estimate": estimate.clip(0, 1),
                "std_error": error,
                "conf_low": low,
                "conf_high": high,
            }

        return self._curves(time, curve)

    def roc_curve(self, time: float | None = None) -> pd.DataFrame:
        """What follows from calling those positive whose risk is at or above each distinct value.

        Parameters
        ----------
        time : float, optional
            One of the times scored. By default all.

        Returns
        -------
        pandas.DataFrame
            ``model``, ``time``, ``threshold``, ``sensitivity`` and ``specificity``. The last threshold is infinite.
            After cross-validation it is the folds' mean sensitivity at each specificity, and the thresholds, which
            differ between folds, are NaN.
        """

        def curve(outcome: Outcome, risk: Floats) -> dict[str, Floats]:
            return dict(zip(("threshold", "sensitivity", "specificity"), roc(outcome, risk), strict=True))

        return self._curves(time, curve)

    def decision_curve(self, time: float | None = None, *, thresholds: ArrayLike | None = None) -> pd.DataFrame:
        """The net benefit of treating those whose risk is at or above a threshold p (Vickers and Elkin, 2006).

        It is the share of true positives, less p/(1 − p) times the share of false ones. Treating nobody gives 0.

        Parameters
        ----------
        time : float, optional
            One of the times scored. By default all.
        thresholds : number or list of numbers, optional
            From 0 up to, but not, 1. By default 0 to 0.99 in steps of 0.005.

        Returns
        -------
        pandas.DataFrame
            ``model``, ``time``, ``threshold``, ``net_benefit``, and ``treat_all``, the same for treating everybody.
        """
        cuts = _THRESHOLDS if thresholds is None else check_times(thresholds, "thresholds")
        if not len(cuts) or cuts.max() >= 1:
            raise InputError(f"thresholds={thresholds!r} must be risks from 0 up to, but not, 1.")

        def curve(outcome: Outcome, risk: Floats) -> dict[str, Floats]:
            levels, _, *masses = by_level(outcome, risk)
            true, false = sums_from(np.array(masses)) / outcome.mass.sum()
            treated, odds = np.searchsorted(levels, cuts), cuts / (1 - cuts)
            benefit = true[treated] - odds * false[treated]
            return {"threshold": cuts, "net_benefit": benefit, "treat_all": true[0] - odds * false[0]}

        return self._curves(time, curve)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: Literal["calibration", "roc", "time", "decision"] = "calibration",
        time: float | None = None,
        metrics: Any = None,
        **options: Unpack[FigureOptions],
    ) -> "Axes":
        """Draw one of four figures, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        kind : {"calibration", "roc", "time", "decision"}
            The calibration curve above the spread of the risks, the ROC curve, the scores over time, or the decision
            curve.
        time : float, optional
            For the curves: one of the times scored. By default that of the `reading`.
        metrics : str or list of str, optional
            For ``kind="time"``: a panel each. By default the AUC and the Brier score.
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        check_choice("kind", kind, ("calibration", "roc", "time", "decision"))
        if (time if kind == "time" else metrics) is not None:
            raise InputError(
                f"{'time' if kind == 'time' else 'metrics'}= does not apply to kind={kind!r}. Leave it out."
            )
        scored, drawing = (
            self._setting.metrics,
            ScoreFigure(ax, options, self._setting, f"{100 * self.confidence_level:g}%"),
        )
        if kind == "time":
            shown = as_list(metrics) or [metric for metric in ("auc", "brier") if metric in scored] or scored
            for metric in shown:
                check_choice("metrics", metric, scored)
            return drawing.over_time(self._table, shown)
        (place,) = self._places(self._setting.reading_time if time is None else time)
        outcome, risks = self._outcomes[place], [risk[place] for risk in self._risks.values()]
        if kind == "calibration":
            rough = bool(self._curve_doubt(place))
            return drawing.calibration(self.calibration_curve(outcome.time), risks, outcome.mass, rough=rough)
        if kind == "roc":
            return drawing.roc(self.roc_curve(outcome.time), [auc(outcome, risk)[0] for risk in risks])
        highest = max(float(np.quantile(risk, 0.99)) for risk in risks)
        cuts = np.union1d(np.linspace(0, min(highest, 0.99), 200), _THRESHOLDS)
        return drawing.decision(self.decision_curve(outcome.time, thresholds=cuts), highest)

    def _curve_doubt(self, place: int) -> str:
        cause, time_name = self._setting.cause, self._setting.time_name
        return few_outcomes(self._outcomes[place], cause, time_name, FEW_TO_CALIBRATE, "the calibration curve")

    def _places(self, time: float | None) -> list[int]:
        times = [outcome.time for outcome in self._outcomes]
        if time is None:
            return list(range(len(times)))
        if not is_number(time) or time not in times:
            raise InputError(f"time={time!r} is not among the times scored: {listing(times)}.")
        return [times.index(time)]

    def _curves(self, time: float | None, curve: Callable[[Outcome, Floats], dict[str, Floats]]) -> pd.DataFrame:
        parts = []
        for model, risks in self._risks.items():
            for place in self._places(time):
                parts.append(part := pd.DataFrame(curve(self._outcomes[place], risks[place])))
                part.insert(0, "time", self._outcomes[place].time)
                part.insert(0, "model", [model] * len(part))
        return pd.concat(parts, ignore_index=True)

    def _summary(self) -> Summary:
        setting, counts = self._setting, []
        for outcome in self._outcomes:
            observed, rows = np.average(outcome.case, weights=outcome.weighted_mass), outcome.rows
            known = rows.total(outcome.case), rows.total(outcome.weight == 0)
            counts.append((outcome.time, *known, observed, observed * (1 - observed)))
        more = [("Outcomes", pd.DataFrame(counts, columns=["time", "n_event", "n_censor", "observed", "null_brier"]))]
        if len(self._comparisons):
            more.append(("Differences between models", with_shown_pvalues(self._comparisons.drop(columns="std_error"))))
        facts = [("Subjects", f"{self.n:,}"), ("Cause", str(setting.cause)), ("Time", str(setting.time_name))]
        facts += [("Censoring within", ", ".join(map(str, setting.censoring_by)))] * bool(setting.censoring_by)
        facts += [("Cross-validation", f"{setting.n_folds} folds")] * bool(setting.n_folds)
        return Summary(
            "Scores of predicted risks",
            setting.read(self._table, self._comparisons, self.confidence_level, self._sampling),
            (*facts, ("Limits", f"{100 * self.confidence_level:g}%")),
            self._table.drop(columns=["model"] * (len(setting.models) == 1)),
            setting.assumptions(),
            (VAN_GELOVEN,),
            tuple(more),
        )

    def _methods(self) -> list[str]:
        return self._setting.methods([each.time for each in self._outcomes], self.confidence_level, self._sampling)

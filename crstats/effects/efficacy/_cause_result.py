"""The result of `efficacy_by_cause`."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crstats._arguments import ALTERNATIVES, as_list, check_choice, check_positive, check_times, is_finite
from crstats._errors import InputError, UndefinedError, listing, warn
from crstats._types import Alternative, Axes, Floats, Label
from crstats.core._caught_warnings import caught_warnings
from crstats.core._curves import label_index
from crstats.core._readings import MOST_NAMED
from crstats.data._cohort import Cohort
from crstats.display._figure import FigureOptions
from crstats.display._references import LUNN_MCNEIL, cite, source
from crstats.display._result import Result, read_pvalue
from crstats.display._summary import Summary, format_pvalue, precise_pvalue, with_shown_pvalues
from crstats.display._wording import describe_cause, describe_time, joined
from crstats.effects.efficacy._conditional import Outcome, Split, compare_splits
from crstats.effects.efficacy._cumulative import compare_arms, cumulative_table
from crstats.effects.efficacy._plots import draw_efficacies
from crstats.effects.efficacy._sieve import DIRECTIONS, GILBERT, SieveTest, inherited
from crstats.effects.efficacy._strains import FEWEST_FOR_WALD, Strains
from crstats.effects.efficacy._trial import Trial, in_percent
from crstats.effects.groups._diagnostics import notes_on_absent
from crstats.effects.groups._result import GroupComparison
from crstats.io._labels import label_position
from crstats.regression._coefficients import describe_law, describe_ratio

_CLOPPER_PEARSON = source(
    "Clopper, C. J.; Pearson, E. S.",
    1934,
    "The use of confidence or fiducial limits illustrated in the case of the binomial. Biometrika 26, 404–413.",
)
_KORN_GRAUBARD = source(
    "Korn, E. L.; Graubard, B. I.",
    1998,
    "Confidence intervals for proportions with small expected number of positive counts estimated from survey data. "
    "Survey Methodology 24, 193–201.",
)
_DIFFERS = "efficacy differs between the causes"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class EfficacyByCause(Result):
    """The efficacy against each cause, from `efficacy_by_cause`.

    Its tables have ``n_event`` and ``n_event_control``, the failures of known cause in each arm; ``estimate``, with its
    ``std_error``, ``conf_low`` and ``conf_high``; the two-sided ``p_value`` against no efficacy; with a threshold, the
    one-sided ``threshold_p_value``; and ``method``, which is "wald" or "conditional". Limits and p-values are not
    corrected for the number of causes. The result keeps the sample's table, so a pickled one holds that data.

    Attributes
    ----------
    arm : column name
    control, treated : label
    causes : tuple of labels
    threshold : float or None
    confidence_level : float
    n : int

    Examples
    --------
    >>> import crstats as cr
    >>> trial = cr.datasets.vaccine_trial()  # simulated
    >>> unknown = {"unknown": "unsequenced", "unknown_depends_on": "arm + viral_load"}
    >>> sample = cr.Sample(trial, time="months", cause="infection", censored="none", **unknown)
    >>> cr.efficacy_by_cause(sample, "arm").trend_test(alternative="less").pvalue < 0.001
    True
    """

    arm: Label
    control: Label
    treated: Label
    causes: tuple[Label, ...]
    threshold: float | None
    confidence_level: float
    n: int
    _trial: Trial
    _strains: Strains
    _rows: Cohort
    _adjust_for: str
    _terms: tuple[str, ...]
    _model_methods: tuple[str, ...]
    _model_assumptions: tuple[str, ...]

    def tidy(self) -> pd.DataFrame:
        """One row per cause, whose ``estimate`` is 1 − the hazard ratio."""
        return self._table.copy()

    def cumulative(self, times: ArrayLike) -> pd.DataFrame:
        """Efficacy as 1 − the ratio of the arms' cumulative incidences, which are ``risk`` and ``risk_control``.

        The incidences are those of `comparison`. They need no proportional hazards, so they can show waning.

        Parameters
        ----------
        times : number or list of numbers
            Past the end of an arm's follow-up the values are missing, with a warning.
        """
        checked = check_times(times)
        return cumulative_table(self.comparison, self._trial, self._strains, self.causes, checked)

    @property
    def comparison(self) -> GroupComparison:
        """The arms' cumulative incidences, from `compare_groups`, with their own ``methods``, notes and plots.

        With covariates or strata, inverse propensities make the arms alike in them. Under delayed entry the
        incidences are standardised through Cox models instead, and so do assume proportional hazards.
        """
        if (comparison := vars(self).get("_comparison")) is None:
            with caught_warnings():
                comparison = vars(self)["_comparison"] = compare_arms(self._rows, self._trial, self._adjust_for)
            # The conditional limits answer the caveats on a cause without failures.
            answered = notes_on_absent(comparison._engine.data, comparison._setting.by, comparison.groups)
            for note in comparison.notes:
                if note not in (*self.notes, *answered):
                    warn(note)
        return comparison

    @property
    def sieve_test(self) -> SieveTest:
        """The test that efficacy, on the hazard scale, is the same against all the causes."""
        outcome, law = self._sieve
        ranked = self._table.sort_values("estimate", kind="stable").to_dict("records")
        high, low = (
            f"{self._trial.describe(row)} against {describe_cause(row['cause'])}"
            for row in ranked[::-1][:: len(ranked) - 1]
        )
        return self._test(
            outcome,
            law,
            df=len(self.causes) - 1,
            alternative="two-sided",
            alternative_hypothesis=_DIFFERS,
            _title="Sieve test of equal efficacy",
            _size=f"It is {high} and {low}." if len(ranked) == 2 else f"It ranges from {low} to {high}.",
            _sentences=(*self._estimation(), self._sieve_methods()),
        )

    def trend_test(
        self, scores: Sequence[float] | Mapping[Label, float] | None = None, *, alternative: Alternative = "two-sided"
    ) -> SieveTest:
        """Test for a trend of efficacy along ordered strains, such as by their distance from the vaccine's.

        Parameters
        ----------
        scores : list or dict of numbers, optional
            One for each of `causes`, chosen without regard to the efficacies. By default they are 0, 1, 2, …
        alternative : {"two-sided", "less", "greater"}
            "less" says that efficacy falls as the score rises.

        Returns
        -------
        SieveTest
        """
        check_choice("alternative", alternative, ALTERNATIVES)
        self._require_several()
        values, (upward, moves), strains = self._scores(scores), DIRECTIONS[alternative], self._strains
        order = np.argsort(values, kind="stable")
        if strains.sparse.any():
            outcome, law = compare_splits(self._splits, values, upward), self._conditional_law
            how = "Cochran and Armitage's statistic, conditionally on the numbers of failures by cause and by arm"
            ends = (self._table.iloc[at] for at in order[[0, -1]])
            each = (f"{self._trial.describe(row)} against {describe_cause(row['cause'])}" for row in ends)
            size = f"At the two ends it is {joined(each)}."
        else:
            centred = values - np.average(values, weights=strains.information)
            weights = strains.information * centred / (strains.information @ centred**2)
            (slope, error), wald = strains.log_ratios.combine(weights), strains.log_ratios.law(weights)
            z = -slope / error
            outcome = Outcome(z, float(wald.upper_tail(upward * z) if upward else wald.pvalue(z)))
            law, how = describe_law(wald, 1, signed=True), "Wald's test of the weighted slope of the log hazard ratios"
            ratio, limits = describe_ratio(slope, error, self.confidence_level, wald)
            step = "from each cause to the next" if scores is None else "per unit of the score"
            size = f"On average the hazard ratio, which is 1 − efficacy, is multiplied by {ratio} ({limits}) {step}."
        along = f"along the order {listing(self.causes[at] for at in order)}"
        scored = f"the scores {joined(f'{values[at]:g}' for at in order)}"
        sided = f", one-sided against the alternative that it {moves}" * bool(upward)
        return self._test(
            outcome,
            law,
            df=1,
            alternative=alternative,
            alternative_hypothesis=f"efficacy {moves} {along}",
            _title="Sieve test for a trend in efficacy",
            _size=size,
            _sentences=(
                *self._estimation(),
                f"A trend in efficacy {along}, with {scored}, was tested by {how}{sided}.",
            ),
        )

    def plot(self, ax: "Axes | None" = None, *, time: float | None = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw each efficacy with its limits and counts of failures, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        time : float, optional
            Draw the cumulative efficacy by this time, in place of that on the hazard scale.
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        if time is None:
            table, label = self._table, "Efficacy (1 − hazard ratio)"
            caption = "" if self._sieve_pvalue is None else f"Sieve test: {format_pvalue(self._sieve_pvalue)}."
        else:
            table, caption = self.cumulative(check_positive("time", time)), ""
            label = f"Cumulative efficacy by {describe_time(self._rows.time_name, time)}"
        return draw_efficacies(ax, options, self._trial, table, self._rows.causes, label, caption)

    @cached_property
    def _splits(self) -> list[Split]:
        return [self._strains.split(at) for at in range(len(self.causes))]

    @cached_property
    def _table(self) -> pd.DataFrame:
        strains, rows = self._strains, list[dict[str, Any]]()
        for at, pick in enumerate(np.eye(len(self.causes))):
            log_ratio, error = strains.log_ratios.combine(pick)
            if strains.infinite[at]:
                log_ratio, error = strains.infinite[at] * math.inf, math.nan
            found = self._trial.wald_columns(np.array(log_ratio), np.array(error), strains.log_ratios.law(pick))
            row: dict[str, Any] = {name: float(value) for name, value in found.items()}
            row |= self._splits[at].columns(self._trial) if strains.sparse[at] else {}
            rows.append(row | {"method": "conditional" if strains.sparse[at] else "wald"})
        control, treated = strains.failures.T.astype(np.int64)
        keys = pd.DataFrame({"cause": label_index(self.causes), "n_event": treated, "n_event_control": control})
        return keys.join(pd.DataFrame(rows))

    @property
    def _conditional_law(self) -> str:
        return (
            f"conditional on the {'' if self._strains.plain else 'effective '}numbers of failures by cause and by arm"
        )

    @cached_property
    def _sieve(self) -> tuple[Outcome, str]:
        self._require_several()
        if self._strains.sparse.any():
            return compare_splits(self._splits), self._conditional_law
        picks = np.eye(len(self.causes))
        differences = self._strains.log_ratios.through(picks[1:] - picks[0])
        statistic, df, pvalue = differences.test(np.arange(len(picks) - 1))
        return Outcome(statistic, pvalue), describe_law(differences.law(np.eye(df)), df)

    @property
    def _sieve_pvalue(self) -> float | None:
        with suppress(UndefinedError):
            return self._sieve[0].pvalue if self._sieve[0].pvalue >= 0 else None
        return None

    def _require_several(self) -> None:
        if len(self.causes) < 2:
            raise UndefinedError(f"A test across causes needs two or more, and there is only {listing(self.causes)}.")

    def _scores(self, scores: Any) -> Floats:
        if scores is None:
            return np.arange(float(len(self.causes)))
        if isinstance(scores, Mapping) or (isinstance(scores, pd.Series) and set(scores.index) == set(self.causes)):
            at = {label_position(self.causes, label, "scores", "the causes"): value for label, value in scores.items()}
            scores = [at[position] for position in sorted(at)]
        values = [] if isinstance(scores, set | frozenset) else as_list(scores)
        if len(values) != len(self.causes) or not all(map(is_finite, values)) or len(set(values)) < 2:
            raise InputError(f"scores must give one number for each of {listing(self.causes)}, and not all the same.")
        return np.array(values, dtype=float)

    def _test(self, outcome: Outcome, law: str, **fields: Any) -> SieveTest:
        if math.isnan(outcome.pvalue):
            raise UndefinedError("There are too few clusters for this test. Compare fewer causes, with causes=.")
        exact = self._strains.sparse.any() and self._strains.plain
        return SieveTest(
            **outcome._asdict(),
            method="resample" if outcome.n_resamples else "exact" if exact else "asymptotic",
            null_hypothesis=f"the efficacy of {self._trial.comparison} is the same against {listing(self.causes)}",
            _law=law,
            **fields,
            **inherited(self),
        )

    def _estimation(self) -> list[str]:
        trial, sparse = self._trial, self._strains.sparse
        sentences = [
            *self._model_methods,
            f"The efficacy of {trial.comparison} was 1 − the hazard ratio {cite(GILBERT)}.",
        ]
        if not sparse.all():
            sentences.append(f"Its {trial.level} limits and p-values were Wald's, on the logarithm of the ratio.")
        if sparse.any():
            effective = f", with the counts reduced to their effective sizes {cite(_KORN_GRAUBARD)}"
            sentences.append(
                f"For {joined(describe_cause(self.causes[at]) for at in np.flatnonzero(sparse))}, with fewer than "
                f"{FEWEST_FOR_WALD} failures to compare in an arm, {trial.level} limits and p-values came from the "
                f"binomial law of the failures between the arms, given their number and those at risk "
                f"{cite(_CLOPPER_PEARSON)}{'' if self._strains.plain else effective}."
            )
        return sentences

    def _sieve_methods(self) -> str:
        how = f"Wald's test {cite(LUNN_MCNEIL)}"
        if self._strains.sparse.any():
            how = "Pearson's statistic, conditionally on the numbers of failures by cause and by arm"
        return f"Equal efficacy against the causes was tested by {how}."

    def _methods(self) -> Sequence[str]:
        sentences = self._estimation()
        if self.threshold is not None:
            sentences.append(f"Each efficacy was tested one-sidedly against {self._trial.bar}.")
        return sentences + ([] if self._sieve_pvalue is None else [self._sieve_methods()])

    def _reading(self) -> str:
        trial, rows = self._trial, self._table.to_dict("records")
        adjusted = f", adjusted for {joined(self._terms)}," if self._terms else ""
        if len(rows) > MOST_NAMED:
            rows = sorted(rows, key=lambda row: row["estimate"])[:: len(rows) - 1]
        each = [f"{trial.describe(row)} against {describe_cause(row['cause'])}" for row in rows]
        size = f"is {joined(each)}"
        if len(rows) < len(self.causes):
            size = f"ranges over the {len(self.causes):,} causes from {each[0]} to {each[1]}"
        sentences = [f"The efficacy of {trial.comparison}{adjusted} {size}."]
        if self._sieve_pvalue is not None:
            sentences.append(read_pvalue(self._sieve_pvalue, _DIFFERS))
        if self.threshold is not None:
            above = self._table["cause"][self._table["threshold_p_value"] <= trial.tail].tolist()
            opening = f"At the one-sided {100 * trial.tail:g}% level, efficacy is"
            if not above:
                sentences.append(f"{opening} not shown to exceed {trial.bar}{' against any' * (len(rows) > 1)}.")
            else:
                named = joined(map(describe_cause, above)) if len(above) <= MOST_NAMED else f"{len(above):,} causes"
                rest = "; against the rest it may or may not" * (len(above) < len(self.causes))
                sentences.append(f"{opening} shown to exceed {trial.bar} against {named}{rest}.")
        return " ".join(sentences)

    def _summary(self) -> Summary:
        trial, table = self._trial, self._table
        facts = [("Subjects", f"{self.n:,}"), ("Efficacy", f"1 − hazard ratio, of {trial.comparison}")]
        facts += [("Adjusted for", ", ".join(self._terms))] * bool(self._terms)
        facts += [("Strata", ", ".join(map(str, trial.strata)))] * bool(trial.strata)
        facts += [("Limits", trial.level), *[("Threshold", f"{trial.bar}, one-sided")] * (self.threshold is not None)]
        if self._sieve_pvalue is not None:
            facts.append(("Sieve test", precise_pvalue(self._sieve_pvalue)))
        shown = with_shown_pvalues(table.drop(columns=["std_error", *["method"] * (not self._strains.sparse.any())]))
        causal = "Efficacy is causal only if the arms were randomised, or nothing else confounds them."
        return Summary(
            "Efficacy by cause",
            self._reading(),
            tuple(facts),
            in_percent(shown),
            (*self._model_assumptions, causal),
            (GILBERT,),
        )

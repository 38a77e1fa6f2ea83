"""What Cox and Fine–Gray fits share: their tables, tests of terms, residuals, baselines and risks."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crstats._arguments import check_times
from crstats._errors import InputError, UndefinedError, listing, warn
from crstats._types import Axes, Floats, Integers, Label, Mask
from crstats.core._likelihood import Evaluation
from crstats.core._sandwich import NORMAL
from crstats.data._cohort import Cohort
from crstats.display._figure import FigureOptions
from crstats.display._regression_plots import draw_forest
from crstats.display._result import Result
from crstats.display._small_tables import table_of
from crstats.display._summary import Summary, with_shown_pvalues
from crstats.display._wording import cause_name, describe_cause
from crstats.formula._covariates import Asked, Covariate, complete_rows
from crstats.io._coded import codes_of
from crstats.io._labels import label_position
from crstats.regression._coefficients import hazard_ratio_table, term_column
from crstats.regression._drift import Drift
from crstats.regression._effects import Effects
from crstats.regression._levels import LEVEL_COLUMNS, level_rows
from crstats.regression._proportionality import ProportionalityCheck
from crstats.regression._term_tests import Coefficients, TermTests, mark_facts, with_marks

LARGEST_LOG_RISK = 200


@dataclass(frozen=True)
class Strata:
    covariates: tuple[Covariate, ...]
    labels: tuple[Label, ...]
    levels: list[tuple[int, ...]]  # of each stratum: the position of its level in each covariate
    offsets: Floats  # coefficients × strata: what the fit took off each stratum's design matrix

    def of(self, asked: Asked, argument: str) -> Integers:
        """The stratum of each level, whose last columns are the strata's."""
        if not self.covariates:
            return np.zeros(asked.size, dtype=np.intp)
        codes = [getattr(column, "codes", column) for column in asked.columns[-len(self.covariates) :]]
        strata = pd.MultiIndex.from_tuples(self.levels).get_indexer(pd.MultiIndex.from_arrays(codes))
        if (strata < 0).any():
            raise InputError(
                f"{argument}: no stratum has the levels in {asked.labels[strata.argmin()]}. "
                f"The strata are {listing(self.labels)}."
            )
        return strata


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RegressionFit(Result):
    """A fit for one or several causes. Inside, coefficients belong to covariates that are centred and scaled."""

    confidence_level: float
    n: int
    _causes: tuple[Label, ...]
    _effects: Effects
    _strata: Strata
    _scale: Floats  # what each of the user's coefficients is multiplied by inside
    _index: pd.Index
    _time_name: str

    _HAZARD: ClassVar[str]
    _ONE_CAUSE: ClassVar[bool]  # whether tables and plots go without the cause

    @property
    @abstractmethod
    def _estimates(self) -> dict[Label, Coefficients]: ...

    @abstractmethod
    def _evaluations(self) -> Iterator[Evaluation]:
        """Each cause's likelihood at its estimates."""

    @abstractmethod
    def _risk(self, table: pd.DataFrame, times: Floats, cause: int) -> Floats: ...

    @property
    def _all_causes(self) -> tuple[Label, ...]:
        """The sample's causes, whose order gives each its colour."""
        return self._causes

    def _model_methods(self) -> Sequence[str]:
        """The Methods sentences that a result derived from the fit starts with."""
        return self._methods()

    def _refit(self, cohort: Cohort) -> "RegressionFit":
        """The same model, with all its options, on other rows."""
        raise NotImplementedError

    @property
    def terms(self) -> tuple[str, ...]:
        """The terms of the formula, then any time-varying ones. A category or a spline is one term."""
        return self._effects.model.formula_terms

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """The columns that ``at`` needs, strata included, each with its levels or range and a typical value."""
        # A column that is both a stratum and in the formula can take only the strata's levels.
        return tuple({each.name: each for each in (*self._effects.model.covariates, *self._strata.covariates)}.values())

    @property
    def hazard_ratios(self) -> pd.DataFrame:
        """``cause``, ``term``, ``hazard_ratio``, ``conf_low``, ``conf_high`` and ``p_value``.

        A row that is part of an interaction, a curve or a time-varying effect means nothing alone: see `test_terms`
        and the printed fit.
        """
        return hazard_ratio_table(self.tidy())

    def tidy(self) -> pd.DataFrame:
        """One row per cause and coefficient: the log hazard ratio with its standard error, Wald test and limits."""
        return table_of(self._tidy_columns())

    def _tidy_columns(self) -> dict[str, Any]:
        names = self._effects.model.names
        parts = [each.columns(self.confidence_level, self._scale) for each in self._estimates.values()]
        keys = {"cause": [cause for cause in self._causes for _ in names], "term": term_column(names * len(parts))}
        if len(parts) == 1:
            return keys | parts[0]
        return keys | {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def test_terms(self) -> pd.DataFrame:
        """Test each term of the formula by Wald's χ² for all its coefficients together.

        The test of a term that is also part of an interaction or a time-varying term holds only where the other
        part is 0. The printed fit adds the test of all terms that involve such a covariate.

        Returns
        -------
        pandas.DataFrame
            ``cause``, ``term``, ``statistic``, ``df`` and ``p_value``. A term with an infinite estimate has NaN.

        Examples
        --------
        >>> import crstats as cr
        >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
        >>> cr.fine_gray(sample, "ns(age, df=3) + sex", cause="death").test_terms()[["term", "df"]]
                    term  df
        0  ns(age, df=3)   3
        1            sex   1
        """
        return self._term_tests().table()

    def plot(self, ax: "Axes | None" = None, *, cause: Label | None = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw the forest plot, with reference levels, head counts and the ratios in numbers, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        cause : label, optional
            Draw only this of the fitted causes.
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        shown = self._causes
        if cause is not None:
            shown = (shown[label_position(shown, cause, "cause", "the fitted causes")],)
        table, of = self._levels_table(), f" of {cause_name(shown[0])}" * (len(shown) == 1)
        return draw_forest(
            ax,
            table[table["cause"].isin(shown)],
            options,
            xlabel=f"{self._HAZARD.capitalize()} hazard ratio{of}",
            heading=f"{'HR' if self._HAZARD == 'cause-specific' else 'SHR'} ({100 * self.confidence_level:g}% CI)",
            causes=self._all_causes,
            captions=["Subjects and events are counted without the weights."] * (self._sampling.weights is not None),
        )

    def risk(self, data: Any, times: ArrayLike, *, cause: Label | None = None) -> Floats:
        """The cumulative incidence of one cause for every row of a table, within 1e-6 of `predict`.

        Parameters
        ----------
        data : DataFrame, dict of arrays or Sample
            With a column for each of `covariates`. Other columns are ignored. A Sample stands for its ``data``.
        times : number or list of numbers
        cause : label, optional
            Needed if the fit has several.

        Returns
        -------
        numpy.ndarray
            Rows × times. It is NaN past the end of follow-up and, with a warning, in rows that miss a covariate.

        Examples
        --------
        >>> import crstats as cr
        >>> table = cr.datasets.mgus2()
        >>> sample = cr.Sample(table, time="months", cause="cause", censored="censored")
        >>> cr.cause_specific_cox(sample, "age + sex").risk(table, [60, 120], cause="progression").shape
        (1384, 2)
        """
        if cause is None and len(self._causes) > 1:
            raise InputError(f"Say whose risk is wanted, with cause= one of {listing(self._causes)}.")
        position = 0 if cause is None else label_position(self._causes, cause, "cause", "the fitted causes")
        asked, (table, complete) = check_times(times), complete_rows(data, self.covariates)
        risk = np.full((len(complete), len(asked)), np.nan)
        if complete.any():
            risk[complete] = self._risk(table, asked, position)
        return risk

    def baseline_hazard(self, at: Any = None) -> pd.DataFrame:
        """Each cause's cumulative hazard at its failure times, in every stratum, as R's ``basehaz`` gives it.

        For a Fine–Gray fit it is the subdistribution hazard Λ, and the incidence is 1 − exp(−Λ).

        Parameters
        ----------
        at : dict, optional
            One value for each covariate in the formula. Left out, all terms are 0: numbers are 0 and categories are
            at their reference level.

        Returns
        -------
        pandas.DataFrame
            ``cause``, ``stratum``, ``time`` and ``estimate``.
        """
        terms, strata, tables = self._effects.model, self._strata, []
        covariates = (-terms.centre / terms.spread)[:, None]
        if at is not None:
            covariates = terms.encode(at, ignore=[column.name for column in strata.covariates])[0]
            if covariates.shape[1] > 1:
                raise InputError("at must give one value per covariate here. Ask for each level in turn.")
        for label, fitted in zip(self._causes, self._evaluations(), strict=True):
            if not len(time := fitted.risk_sets.time):
                continue
            stratum = np.repeat(np.arange(len(strata.labels)), np.diff(fitted.risk_sets.strata))
            log_risk = fitted.coefficients @ fitted.likelihood.timed((covariates - strata.offsets)[:, stratum])
            if np.abs(log_risk).max() > LARGEST_LOG_RISK:
                raise UndefinedError(
                    f"The hazard of {listing([label])} so far from the data is too large or too small to compute. "
                    "Give typical values of the covariates in at=."
                )
            estimate = pd.Series(fitted.hazard * np.exp(log_risk)).groupby(stratum).cumsum().to_numpy()
            keys = {"cause": [label] * len(time), "stratum": pd.Series(strata.labels).take(stratum).array}
            tables.append(pd.DataFrame({**keys, "time": time, "estimate": estimate}))
        if not tables:
            raise UndefinedError(f"There are no failures from {listing(self._causes)}, so there is no hazard to list.")
        return pd.concat(tables, ignore_index=True)

    def schoenfeld_residuals(self) -> pd.DataFrame:
        """Each failure time's share of the score, with one column per coefficient. These are ``crr``'s ``res``.

        The index is the cause of a Cox fit, the stratum if there are strata, and the time.
        """
        parts = []
        for fitted in self._evaluations():
            sets = fitted.risk_sets
            index = pd.Index(sets.time, name="time", copy=True)
            if self._strata.covariates:
                stratum = pd.Series(self._strata.labels).repeat(np.diff(sets.strata))
                index = pd.MultiIndex.from_arrays([stratum, sets.time], names=["stratum", "time"])
            parts.append((fitted.schoenfeld_residuals, slice(None), index))
        return self._residual_table(parts)

    def score_residuals(self) -> pd.DataFrame:
        """Each row's share of the score, with one column per coefficient, and its effect on any censoring weights.

        The index is the cause of a Cox fit, then the data's own index, in its order. A row with ``counts`` gets the
        residual of one of its subjects, and a sampling weight does not multiply it.
        """
        parts = []
        for fitted in self._evaluations():
            rows = fitted.risk_sets.rows
            position, order = np.unique(rows.position, return_index=True)
            residuals = fitted.score_residuals if rows.sharing is None else partial(_joined_residuals, fitted)
            parts.append((residuals, order, self._index.take(position)))
        return self._residual_table(parts)

    def _levels_table(self) -> pd.DataFrame:
        """One row per cause, term and level, with each category's reference first.

        ``label`` names the variable. ``level`` is text: empty for a plain number, and the coefficient's name within a
        curve or an interaction. ``n`` and ``n_event`` count heads at the level, or in all outside a category. A
        ``tangled`` row's ratio means nothing alone, and with ``term_tangled`` nor does ``term_p_value``.
        """
        names, rows = self._effects.model.names, list[dict[str, Any]]()
        for (cause, own), fitted in zip(self._estimates.items(), self._evaluations(), strict=True):
            ratios = hazard_ratio_table(own.table(names, self.confidence_level, self._scale))
            joint = np.array([own.test(term.positions)[2] for term in self._effects.terms])
            found = level_rows(self._effects, fitted, self._strata.offsets, ratios, joint)
            rows += [row | {"cause": cause} for row in found]
        return pd.DataFrame(rows, columns=LEVEL_COLUMNS)

    def _residual_table(self, parts: list[Any]) -> pd.DataFrame:
        if not (names := list(self._effects.model.names)):
            raise UndefinedError("A model without covariates has no score, and so no residuals.")
        tables = [pd.DataFrame(residuals().T[order] * self._scale, index, names) for residuals, order, index in parts]
        return tables[0] if self._ONE_CAUSE else pd.concat(tables, keys=self._causes, names=["cause"])

    def _proportionality(self, transform: str, drifts: Mapping[Label, Drift], *skipped: str) -> ProportionalityCheck:
        problems = list(skipped)
        for label, drift in drifts.items():
            if untested := [term for term, statistic, _ in drift.tests if np.isnan(statistic)]:
                cause = describe_cause(label)
                few = "distinct failure times" + " or clusters" * (drift.law != NORMAL)
                problems.append(f"For {cause}, there are too few {few} to test {listing(untested)}.")
        if given := list(dict.fromkeys(name for drift in drifts.values() for name in drift.by_few_clusters)):
            problems.append(
                f"Only few clusters tell how the effect of {listing(given)} changes, as it is constant within each. "
                "Its p-value may be somewhat too small."
            )
        testable = {label: each for label, each in drifts.items() if any(test[1] >= 0 for test in each.tests)}
        if not testable:
            raise UndefinedError(" ".join([*problems, "Use fewer terms, or merge levels."]))
        return ProportionalityCheck(
            hazard=self._HAZARD,
            transform=transform,
            _drifts=testable,
            _codes=codes_of(self._causes),
            _effects=self._effects,
            _confidence_level=self.confidence_level,
            _time_name=self._time_name,
            _all_causes=self._all_causes,
            _fit_methods=tuple(self._model_methods()),
            _assumptions=self._summary().assumptions[::2],
            _references=self._summary().references if self._ONE_CAUSE else (),
            n_dropped=self.n_dropped,
            _sampling=self._sampling,
            notes=self.notes + tuple(map(warn, problems)),
        )

    def _term_tests(self, shared: Mask | None = None) -> TermTests:
        return TermTests(self._effects, self._estimates, self.confidence_level, shared)

    def _marked_ratios(self) -> pd.DataFrame:
        return with_marks(self.hazard_ratios.drop(columns=["cause"] * self._ONE_CAUSE), self._effects.tangled)

    def _fit_summary(
        self, title: str, facts: list[tuple[str, str]], tests: TermTests, *sources: tuple[str, ...]
    ) -> Summary:
        """``sources`` are the assumptions and the references."""
        table, (assumptions, references) = self._marked_ratios(), sources
        return Summary(
            title,
            tests.reading(self._HAZARD) or "The model has no covariates, so it holds only the baseline hazards.",
            (("Subjects", f"{self.n:,}"), *facts, *mark_facts(self._effects.tangled)),
            with_shown_pvalues(table) if len(table) else None,
            assumptions,
            references,
            tests.more_tables(with_cause=not self._ONE_CAUSE),
        )


def _joined_residuals(fitted: Evaluation) -> Floats:
    """Each piece of a failure of unknown cause gets the mean over that failure's pieces, by their shares."""
    rows = fitted.risk_sets.rows
    assert rows.mass is not None
    sums = np.array([np.bincount(rows.position, rows.mass * line) for line in fitted.score_residuals()])
    return sums.take(rows.position, axis=1) / np.bincount(rows.position, rows.mass).take(rows.position)

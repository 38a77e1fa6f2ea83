"""Joint Wald tests of a model's terms, with the tables and the reading that rest on them, for any regression."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crstats._errors import listing, plural, warn
from crstats._types import Floats, Integers, Label, Mask
from crstats.core._few_clusters import uneven_clusters
from crstats.core._leverage import Laws, Leverage, is_rough, is_unknown, law_of, laws_through
from crstats.core._sandwich import NORMAL, Units, WaldLaw
from crstats.core._small_strata import SmallStrata
from crstats.display._regression_plots import CAVEAT, MARK
from crstats.display._summary import format_pvalue, with_shown_pvalues
from crstats.display._wording import describe_cause, joined
from crstats.regression._coefficients import (
    COLLAPSED,
    coefficient_columns,
    coefficient_table,
    describe_ratio,
    hazard_ratio_table,
    term_column,
)
from crstats.regression._effects import Contrast, Effect, Effects, marked

TEST_COLUMNS = ["cause", "term", "statistic", "df", "p_value"]
MOST_READ = 4
_MOST_RATIOS_READ = 3  # for one effect
_MOST_TERMS_NAMED = 3


@dataclass(frozen=True)
class Coefficients:
    """Coefficients on the scale of the design matrix, whose covariance is well conditioned."""

    values: Floats
    covariance: Floats
    infinite: Integers | Mask
    laws: Laws = NORMAL  # of all limits and p-values

    def law(self, contrasts: Floats) -> WaldLaw:
        """Of one linear combination, or of several together."""
        return law_of(self.laws, contrasts)

    def through(self, contrasts: Floats) -> "Coefficients":
        """Some linear combinations of finite coefficients."""
        values, covariance = contrasts @ self.values, contrasts @ self.covariance @ contrasts.T
        return Coefficients(values, covariance, np.zeros(len(values), int), laws_through(self.laws, contrasts))

    def columns(self, confidence_level: float, scale: Floats | float = 1.0) -> dict[str, Floats]:
        """Each coefficient over its ``scale``, with its test and limits."""
        errors = np.sqrt(self.covariance.diagonal())
        laws = None if self.laws is NORMAL else list(map(self.law, np.eye(len(errors))))
        return coefficient_columns(
            self.values / scale, errors / scale, confidence_level, self.infinite.astype(int), laws
        )

    def table(self, names: Sequence[str], confidence_level: float, scale: Floats | float = 1.0) -> pd.DataFrame:
        return pd.DataFrame({"term": term_column(names), **self.columns(confidence_level, scale)})

    def describe(self, weights: Floats, confidence_level: float) -> tuple[str, str]:
        """The ratio that a linear combination stands for, and its limits, in words."""
        return describe_ratio(*self.combine(weights), confidence_level, self.law(weights))

    def test(self, positions: Integers) -> tuple[float, int, float]:
        """Wald's χ² for these coefficients all being 0, its degrees of freedom and its p-value."""
        values, covariance = self.values[positions], self.covariance[np.ix_(positions, positions)]
        statistic = np.nan
        if not self.infinite[positions].any():
            with suppress(np.linalg.LinAlgError):  # separation in another term can leave a sandwich singular
                statistic = float(values @ np.linalg.solve(covariance, values))
        pvalue = float(self.law(np.eye(len(self.values))[positions]).joint_pvalue(statistic, len(values)))
        return statistic if pvalue >= 0 else np.nan, len(values), pvalue

    def combine(self, weights: Floats) -> tuple[float, float]:
        """A linear combination and its standard error."""
        if self.infinite[weights != 0].any():
            return np.nan, np.nan
        return float(weights @ self.values), float(np.sqrt(weights @ self.covariance @ weights))


@dataclass(frozen=True)
class _Finding:
    outcome: str
    effect: Effect
    estimates: Coefficients
    pvalue: float

    def __str__(self) -> str:
        return f"{self.effect.name} on {self.outcome}"

    @property
    def obstacle(self) -> str:
        """Why there is no p-value."""
        if self.estimates.infinite[self.effect.positions].any():
            return "an infinite estimate leaves"
        return "a singular variance leaves" if self.estimates.laws == NORMAL else "too few clusters leave"

    @property
    def quoted(self) -> tuple[Contrast, ...]:
        contrasts = self.effect.contrasts
        return contrasts if len(contrasts) <= _MOST_RATIOS_READ else contrasts[: _MOST_RATIOS_READ - 1]


@dataclass(frozen=True)
class TermTests:
    effects: Effects
    by_cause: Mapping[Label, Coefficients]
    confidence_level: float
    shared: Mask | None = None  # the coefficients that are one for all causes

    def table(self) -> pd.DataFrame:
        rows = [
            (cause, term.name, *estimates.test(term.positions))
            for cause, estimates in self.by_cause.items()
            for term in self.effects.terms
        ]
        return pd.DataFrame(rows, columns=TEST_COLUMNS).astype({"statistic": float, "df": int, "p_value": float})

    def more_tables(self, *, with_cause: bool = True) -> tuple[tuple[str, pd.DataFrame], ...]:
        tests, ratios = [], []
        for cause, estimates in self.by_cause.items():
            for term in self.effects.terms:
                tests.append((cause, *marked([term.name], self.effects.leaning), *estimates.test(term.positions)))
            for effect in (effect for effect in self.effects.all if not effect.alone):
                if len(effect.terms) > 1:
                    tests.append((cause, f"all terms with {effect.name}", *estimates.test(effect.positions)))
                for each in effect.contrasts:
                    ratios.append((cause, each.label, *estimates.combine(each.weights), estimates.law(each.weights)))
        tables = {"Joint Wald tests": pd.DataFrame(tests, columns=TEST_COLUMNS)} if tests else {}
        if ratios:
            causes, labels, values, errors, laws = zip(*ratios, strict=True)
            table = coefficient_table(labels, np.array(values), np.array(errors), self.confidence_level, laws=laws)
            stated = hazard_ratio_table(table.assign(cause=list(causes)))
            tables["Ratios at stated values"] = stated.rename(columns={"term": "comparison"})
        hidden = [] if with_cause else ["cause"]
        return tuple((caption, with_shown_pvalues(table.drop(columns=hidden))) for caption, table in tables.items())

    def reading(self, hazard: str) -> str:
        """The clearest effects with their sizes. ``hazard`` is "cause-specific" or "subdistribution"."""
        findings, level = self._findings(), 1 - self.confidence_level
        tested = [each for each in findings if not np.isnan(each.pvalue)]
        clearest = sorted(range(len(tested)), key=lambda at: tested[at].pvalue)
        # It is the ratios that make a sentence too long to quote, so they are what is counted.
        room = np.count_nonzero(np.cumsum([len(tested[at].quoted) or 1 for at in clearest]) <= MOST_READ)
        shown, rest = ([tested[at] for at in sorted(part)] for part in (clearest[:room], clearest[room:]))
        varying = any(each.effect.varying for each in shown)
        noun, ratio = f"the {hazard} hazard", ratio_name(hazard)
        if hazard == "subdistribution" and not varying:
            noun += ", and so the cumulative incidence,"
        opening = f"At the {100 * level:g}% level" + ", test by test" * (len(tested) > 1)
        opening += ", with the other covariates held fixed" * (len(self.effects.all) > 1)

        sentences = []
        if clear := [each for each in shown if each.pvalue <= level]:
            sentences.append(f"{opening}, {self._by_outcome(clear, noun, ratio, clear=True)}.")
        if unclear := [each for each in shown if each.pvalue > level]:
            sentences.append(
                f"{'There' if clear else f'{opening}, there'} is not enough evidence that "
                f"{self._by_outcome(unclear, noun, ratio, clear=False)}, which does not prove the absence of an effect."
            )
        remarks = []
        if rest:
            found = [str(each) for each in rest if each.pvalue <= level]
            evidence = f"evidence of an effect of {name_some(found)}" if found else "not enough evidence for any"
            remarks.append(f"the tables hold {plural(len(rest), 'more test')}, with {evidence}")
        untested: dict[str, list[str]] = {}
        for each in (each for each in findings if np.isnan(each.pvalue)):
            untested.setdefault(each.obstacle, []).append(str(each))
        remarks += [f"{why} no test of the effect of {name_some(names)}" for why, names in untested.items()]
        if varying:
            remarks.append("a ratio that changes with time does not tell whose incidence is higher, but predict() does")
        if remark := "; ".join(remarks):
            sentences.append(f"{remark[0].upper()}{remark[1:]}.")
        return " ".join(sentences)

    def _findings(self) -> list[_Finding]:
        findings = []
        for at, (cause, estimates) in enumerate(self.by_cause.items()):
            for effect in self.effects.all:
                shared = self.shared is not None and self.shared[effect.positions].all()
                if not (shared and at):
                    outcome = "each fitted cause" if shared else describe_cause(cause)
                    findings.append(_Finding(outcome, effect, estimates, estimates.test(effect.positions)[2]))
        return findings

    def _by_outcome(self, findings: Sequence[_Finding], noun: str, ratio: str, *, clear: bool) -> str:
        clauses: dict[str, list[str]] = {}
        for each in findings:
            effect, own = each.effect, clauses.setdefault(each.outcome, [])
            if clear and effect.rise:
                higher = each.estimates.values[effect.positions[0]] > 0
                sizes = self._sizes(each, ratio, labelled=not effect.rise.startswith("for "))
                own.append(f"is {'higher' if higher else 'lower'} {effect.rise} ({sizes})")
            else:
                own.append(f"{'varies ' * (clear or not own)}with {effect.name} ({self._sizes(each, ratio)})")
        return ("; " if clear else ", or that ").join(
            f"{'that' if at and clear else noun} of {outcome} {joined(own) if clear else ' or '.join(own)}"
            for at, (outcome, own) in enumerate(clauses.items())
        )

    def _sizes(self, finding: _Finding, name: str, *, labelled: bool = True) -> str:
        effect, contrasts, read = finding.effect, finding.effect.contrasts, finding.quoted
        parts = [] if effect.rise else [f"{describe_test(effect)}, {format_pvalue(finding.pvalue)}"]
        for at, contrast in enumerate(read):
            ratio, limits = finding.estimates.describe(contrast.weights, self.confidence_level)
            parts.append(f"{f'{name} ' * (not at)}{ratio}{f' {contrast.label}' * labelled}, {limits}")
        if len(read) < len(contrasts):
            parts.append(f"{len(contrasts) - len(read)} more ratios are in the tables")
        return "; ".join(parts)


def few_cluster_notes(estimates: Coefficients, names: Sequence[str], units: Units) -> tuple[str, ...]:
    """Warn of the coefficients on which the clusters say little or nothing, and of very uneven clusters."""
    picks = zip(names, np.eye(len(names)), estimates.infinite, strict=True)
    laws, notes = {name: estimates.law(pick) for name, pick, infinite in picks if not infinite}, []
    if unknown := [name for name, law in laws.items() if is_unknown(law)]:
        notes.append(
            f"There are no limits or p-values for {listing(unknown)}. Errors come from the differences between "
            "clusters, and the model leaves too few of those, as when a level belongs to a single cluster. The "
            "standard errors shown are far too small. Merge levels, or use fewer terms that are given by cluster."
        )
    if rough := [name for name, law in laws.items() if is_rough(law) and not is_unknown(law)]:
        notes.append(
            f"Most of the information on {listing(rough)} lies in fewer than four clusters. Limits and p-values allow "
            "for that only if those clusters vary no more than the others, so treat them as rough."
        )
    uneven = uneven_clusters(units)
    return tuple(map(warn, notes)) + (uneven.notes() if uneven else ())


def small_strata_notes(small: SmallStrata | None, laws: Laws) -> tuple[str, ...]:
    """Warn of standard errors that stay by unit. The laws for clusters count each baseline, and so allow for that."""
    limits_hold = isinstance(laws, Leverage)
    return (small.warning(limits_hold=limits_hold),) if small and (small.summed or not limits_hold) else ()


def ratio_name(hazard: str) -> str:
    """Quoted as a plain hazard ratio, Fine and Gray's would be taken for a ratio of rates."""
    return "subdistribution hazard ratio" if hazard == "subdistribution" else "hazard ratio"


def collapsed_notes(opening: str, names: Sequence[str], share: Floats) -> tuple[str, ...]:
    """Warn of the sandwich variances that are a small ``share`` of those that the information implies."""
    if not (collapsed := [name for name, own in zip(names, share, strict=True) if own < COLLAPSED]):
        return ()
    return (
        warn(
            f"{opening} standard error of {listing(collapsed)} is less than half of what the information implies. That "
            "happens when a term rests on very few subjects, and then its p-value is far too small. Merge rare levels, "
            "or look for wild values."
        ),
    )


def describe_test(effect: Effect) -> str:
    names = [term.name for term in effect.terms]
    if effect.alone:
        return "joint test of its levels"
    return f"joint test of {joined(names) if len(names) <= _MOST_TERMS_NAMED else f'its {len(names)} terms'}"


def name_some(phrases: Sequence[str]) -> str:
    """The first few, and how many more there are."""
    more = len(phrases) - MOST_READ
    return joined([*phrases[:MOST_READ], *[f"{more} more"] * (more > 0)])


def with_marks(table: pd.DataFrame, which: frozenset[str]) -> pd.DataFrame:
    """For display: the terms that must not be read alone are marked."""
    return table.assign(term=marked(table["term"], which))


def mark_facts(which: frozenset[str]) -> tuple[tuple[str, str], ...]:
    return ((f"Rows with {MARK}", CAVEAT),) if which else ()

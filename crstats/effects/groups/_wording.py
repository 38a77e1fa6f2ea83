"""What a comparison says of itself: how it was adjusted, what it assumes, and its Methods."""

from collections.abc import Sequence
from dataclasses import dataclass

from crstats._types import Label
from crstats.core._curves import placed_among
from crstats.display._figure import Canvas
from crstats.display._palette import Style
from crstats.display._references import AALEN_JOHANSEN, COX, cite, source
from crstats.display._sampling import INDEPENDENT
from crstats.display._wording import describe_group, joined

OZENNE = source(
    "Ozenne, B. M. H.; Scheike, T. H.; Stærk, L.; Gerds, T. A.",
    2020,
    "On the estimation of average treatment effects with right-censored time to event outcome and competing risks. "
    "Biometrical Journal 62, 751–763.",
)
COLE_HERNAN = source(
    "Cole, S. R.; Hernán, M. A.",
    2004,
    "Adjusted survival curves with inverse probability weights. "
    "Computer Methods and Programs in Biomedicine 75, 45–49.",
)
ESTIMATORS = {
    "crude": "Crude (Aalen–Johansen)",
    "standardized": "Standardised over cause-specific Cox models",
    "weighted": "Weighted by the inverse of the propensity",
    "doubly-robust": "Doubly robust",
}
_MOST_NAMED = 6


@dataclass(frozen=True)
class Setting:
    """The labels and options of a comparison."""

    by: tuple[Label, ...]
    groups: tuple[Label, ...]
    reference: int
    causes: tuple[Label, ...]
    estimator: str
    terms: tuple[str, ...]
    covariates: tuple[Label, ...]
    pooled_censoring: bool
    delayed: bool
    confidence_level: float
    time_name: str
    doubts: tuple[str, ...] = ()  # reasons, each of which can follow "since"
    approximate: bool = False  # whether nearby times were merged for the estimates
    approximate_errors: bool = False  # the same for their errors, which starts in smaller samples
    declared: tuple[Label, ...] = ()  # the categories whose order gives each group its colour

    @property
    def others(self) -> list[int]:
        return [group for group in range(len(self.groups)) if group != self.reference]

    @property
    def level(self) -> str:
        return f"{100 * self.confidence_level:g}%"

    def name(self, group: int) -> str:
        return describe_group(self.by, self.groups[group])

    def styles(self, canvas: Canvas, shown: Sequence[int], *, lines: bool = True) -> dict[int, Style]:
        labels, at = placed_among(self.declared, self.groups)
        styles = canvas.styles("group", labels, [at[group] for group in shown], lines=lines)
        return {group: styles[at[group]] for group in shown}

    def short_name(self, group: int) -> str:
        """For a row of a figure, whose caption names the column."""
        return label if isinstance(label := self.groups[group], str) else self.name(group)

    @property
    def confounders(self) -> str:
        few = len(self.covariates) <= _MOST_NAMED
        return joined(map(str, self.covariates)) if few else f"{len(self.covariates)} covariates"

    @property
    def adjustment(self) -> str:
        """Such as "adjusted for age and sex", or "unadjusted"."""
        return f"adjusted for {self.confounders}" if self.covariates else "unadjusted"

    @property
    def heading(self) -> str:
        """For the caption of a figure."""
        how = f" ({self.estimator.replace('-', ' ').replace('zed', 'sed')})" * (self.estimator != "crude")
        return self.adjustment[0].upper() + self.adjustment[1:] + how

    @property
    def caution(self) -> str:
        doubt = f", and these estimates are doubtful, since {joined(self.doubts)}" if self.doubts else ""
        if self.covariates:
            return f"An adjusted difference is causal only if nothing else confounds it{doubt}."
        randomised = "as when the groups were randomised"
        return f"An unadjusted difference is causal only if nothing confounds it, {randomised}{doubt}."

    @property
    def references(self) -> tuple[str, ...]:
        by_estimator = {"crude": (AALEN_JOHANSEN,), "weighted": (AALEN_JOHANSEN, COLE_HERNAN)}
        return by_estimator.get(self.estimator, (OZENNE, COX))

    @property
    def assumptions(self) -> tuple[str, ...]:
        unrelated = "Censoring and the time of entry are" if self.delayed else "Censoring is"
        within = f"{unrelated} unrelated to the risk of failure within each group"
        cox = "each cause's hazard is proportional in the groups and the covariates, with no interaction between them"
        logistic = "the logistic model of the propensity is right"
        own = {
            "crude": [f"{within}."],
            "standardized": [f"{within}, given the covariates.", f"The Cox models are right: {cox}."],
            "weighted": [f"{within}, and to the covariates.", f"{logistic.capitalize()}."],
            "doubly-robust": [
                f"{within}, given the covariates.",
                f"Either the Cox models are right ({cox}), or {logistic} and censoring is unrelated to the "
                f"covariates{' and the groups' * self.pooled_censoring}.",
            ],
        }[self.estimator]
        causal = "For a causal reading, nothing else confounds the groups, and every subject could have been in each."
        return INDEPENDENT, *own, *[causal] * bool(self.covariates)

    def methods(self) -> list[str]:
        terms, by = joined(self.terms) if self.terms else "", joined(map(str, self.by))
        logistic = f"a {'multinomial ' * (len(self.groups) > 2)}logistic regression of the group on {terms}"
        terms_with_group = joined(["the group", *self.terms])
        cox = f"cause-specific Cox models {cite(COX)} of {terms_with_group} (with Breslow's rule for ties)"
        censoring = "in all groups together" if self.pooled_censoring else "within each group"
        opening = f"The cumulative incidence of each cause in each group of {by} was"
        how, models = {
            "crude": (f"estimated by the Aalen–Johansen method {cite(AALEN_JOHANSEN)}, without adjustment.", ""),
            "standardized": (
                f"standardised to the covariates of all subjects {cite(OZENNE)}, by averaging the predictions "
                f"of {cox}.",
                "the coefficients, the baseline hazards and the distribution of the covariates",
            ),
            "weighted": (
                f"estimated by the Aalen–Johansen method {cite(AALEN_JOHANSEN)}, with each subject weighted by the "
                f"inverse of the propensity {cite(COLE_HERNAN)} from {logistic}. The weights were not truncated.",
                "the propensity",
            ),
            "doubly-robust": (
                f"estimated by augmented inverse probability weighting {cite(OZENNE)}, from {cox}, {logistic}, and "
                f"the Kaplan–Meier estimate of censoring {censoring}.",
                "all these models",
            ),
        }[self.estimator]
        allowing = f", which allowed for the estimation of {models}" if models else ""
        cells = ["Nearby failure times were taken together in the average, by a second-order approximation."]
        return [
            f"{opening} {how}",
            *cells * self.approximate,
            f"Standard errors came from the influence function{allowing}.",
            *["That function was approximated by taking nearby times together."] * self.approximate_errors,
        ]

"""A Fine–Gray model in words: its facts, its assumptions and its Methods sentences."""

from dataclasses import dataclass

from crstats._types import Label
from crstats.core._entry_checks import GESKUS
from crstats.core._leverage import Laws
from crstats.core._small_strata import SmallStrata
from crstats.display._references import FINE_GRAY, cite
from crstats.display._wording import describe_cause, joined
from crstats.regression._methods import BRESLOW, small_sample_methods

ASSUMPTIONS = (
    "Subjects are independent.",
    "Each term multiplies the subdistribution hazard by a factor that is constant, or follows its function of time.",
    "Censoring is independent of failure and of the covariates, within any censoring groups.",
)


@dataclass(frozen=True)
class Model:
    cause: Label
    causes: tuple[Label, ...]  # all of the sample's
    terms: tuple[str, ...]
    strata: tuple[Label, ...]
    censoring_groups: tuple[Label, ...]
    varying: bool
    delayed: bool
    doubtful: bool  # whether delayed entry drew a warning
    clustered: bool
    summed: SmallStrata | None  # if they stand in for clusters
    laws: Laws

    @property
    def _hidden_by(self) -> str:
        return "censoring and entry" if self.delayed else "censoring"

    @property
    def _pooled_strata(self) -> list[str]:
        return [str(column) for column in self.strata if column not in self.censoring_groups]

    @property
    def _weights_from(self) -> str:
        groups = self.censoring_groups
        where = f"within {joined(map(str, groups))}" if groups else "from the whole sample"
        return where + (f", pooled over the strata of {joined(self._pooled_strata)}" if self._pooled_strata else "")

    def facts(self) -> list[tuple[str, str]]:
        strata = [("Strata", ", ".join(map(str, self.strata)))] if self.strata else []
        strata += [("Standard errors", "summed within the strata, as these are small")] if self.summed else []
        return [*strata, (f"{self._hidden_by.capitalize()} weights", self._weights_from)]

    def assumptions(self) -> tuple[str, ...]:
        if not (self.delayed or self._pooled_strata):
            return ASSUMPTIONS
        verb = "are" if self.delayed else "is"
        alike = f", and {verb} alike in all strata of {joined(self._pooled_strata)}" if self._pooled_strata else ""
        observed = f"{self._hidden_by.capitalize()} {verb} independent of failure and of the covariates{alike}"
        return *ASSUMPTIONS[:2], f"{observed}, within any censoring groups."

    def methods(self) -> list[str]:
        strata = f" and a baseline for each stratum of {joined(map(str, self.strata))}" if self.strata else ""
        weights = f" {cite(GESKUS)}" if self.delayed else ""
        sentences = [
            f"The subdistribution hazard of {describe_cause(self.cause)} was regressed on {joined(self.terms)} by a "
            f"Fine–Gray model {cite(FINE_GRAY)} with Breslow's rule for ties {cite(BRESLOW)}{strata}.",
            *["Terms with a function of time let a hazard ratio change during follow-up."] * self.varying,
            f"The weights for {self._hidden_by}{weights} were estimated {self._weights_from}.",
        ]
        sentences += [self.summed.method()] if self.summed else []
        within = ", summed within strata as clusters," if self.summed else ", summed within clusters," * self.clustered
        summed = f"Standard errors came from a sandwich variance{within} that allowed for that estimation."
        return [*sentences, summed, *small_sample_methods(self.laws)]

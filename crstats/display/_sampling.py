"""What every result says of its weights, clusters, entry times, unknown causes and dropped rows."""

from dataclasses import replace

from crstats._errors import listing, plural
from crstats.data._sampling import Sampling
from crstats.data._unknown import UnknownCauses
from crstats.display._references import cite, source
from crstats.display._summary import Summary
from crstats.display._wording import describe_time, joined, percent

INDEPENDENT = "Subjects are independent."
LU_TSIATIS = source(
    "Lu, K.; Tsiatis, A. A.",
    2001,
    "Multiple imputation methods for estimating regression coefficients in the competing risks model with missing "
    "cause of failure. Biometrics 57, 1191–1197.",
)
KANG_SCHAFER = source(
    "Kang, J. D. Y.; Schafer, J. L.",
    2007,
    "Demystifying double robustness: a comparison of alternative strategies for estimating a population mean from "
    "incomplete data. Statistical Science 22, 523–539.",
)


def with_sampling(summary: Summary, sampling: Sampling) -> Summary:
    facts, assumptions = list(summary.facts), list(summary.assumptions)
    if sampling.weights is not None:
        facts += [("Weights", str(sampling.weights)), ("Effective sample size", f"{sampling.n_effective:,.0f}")]
        assumptions.append("The weights make the sample represent its population, and are taken as known.")
    if sampling.cluster is not None:
        facts.append(("Clusters", f"{sampling.n_clusters:,} ({sampling.cluster})"))
        assumptions = [each.replace(INDEPENDENT[:-1], "Clusters are independent") for each in assumptions]
    if (unknown := sampling.unknown) is not None:
        how = "counted as failures" if unknown.terms is None else "shared among the causes, and not in their counts"
        facts.append(("Unknown causes", f"{how_many_unknown(unknown)}, {how}"))
        if unknown.terms is not None:
            assumptions.append(
                f"Given {_given(unknown)}, whether a failure's cause is known does not depend on that cause. The data "
                "cannot check this: tipping_point shows how far it must fail to change a conclusion."
            )
    return replace(summary, facts=tuple(facts), assumptions=tuple(assumptions))


def sampling_methods(sampling: Sampling, n_dropped: int) -> list[str]:
    sentences = []
    if sampling.delayed:
        sentences.append("Subjects counted as at risk only after their entry (left truncation).")
    elif sampling.start > 0:
        when = describe_time(sampling.time_name, sampling.start)
        sentences.append(
            f"The analysis was conditional on no failure by {when}, from when all were followed (a landmark)."
        )
    if sampling.weights is not None:
        sentences.append(
            f"Subjects were weighted by {listing([sampling.weights])}, taken as known sampling weights (effective "
            f"sample size {sampling.n_effective:,.0f})."
        )
    if sampling.cluster is not None:
        sentences.append(
            f"The analysis allowed for dependence within the {sampling.n_clusters:,} clusters of "
            f"{listing([sampling.cluster])}."
        )
    if sampling.unknown is not None:
        sentences += _unknown_methods(sampling.unknown)
    if n_dropped:
        sentences.append(f"Incomplete rows were left out ({plural(n_dropped, 'row')}).")
    return sentences


def how_many_unknown(unknown: UnknownCauses) -> str:
    failures = plural(unknown.n_failures, "failure") + unknown.where
    return f"{unknown.n:,} of {failures} ({percent(unknown.n / unknown.n_failures)})"


def _given(unknown: UnknownCauses) -> str:
    return joined(["the time of failure", *(unknown.terms or ())])


def _unknown_methods(unknown: UnknownCauses) -> list[str]:
    opening = f"The cause was unknown for {how_many_unknown(unknown)}"
    if unknown.terms is None:
        return [f"{opening}, which counted as failures all the same."]
    shape = "a straight line" if unknown.degree == 1 else f"a polynomial of degree {unknown.degree}"
    time = f"{shape} in the rank of the time{', which could differ between groups' * unknown.by_group}"
    terms = joined([*unknown.terms, *[time] * (unknown.degree > 0)] or ["a constant alone"])
    added = f" The analysis itself contributed {joined(unknown.added)}." if unknown.added else ""
    return [
        f"{opening}, and was assumed to be missing at random given {_given(unknown)}.",
        "Each such failure was shared among the causes by their probabilities in a logistic model of the known causes "
        f"{cite(LU_TSIATIS)}, with {terms}.{added}",
        "That model was weighted by the odds of being unknown, from a second logistic model with the same terms "
        f"{cite(KANG_SCHAFER)}, and errors allowed for the estimation of both.",
    ]

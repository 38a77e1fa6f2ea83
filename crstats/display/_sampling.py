"""What every result says of its weights, clusters, entry times, unknown causes and dropped rows."""

from dataclasses import replace

from crstats._errors import listing, plural
from crstats.data._sampling import Sampling
from crstats.data._unknown import Limit, UnknownCauses
from crstats.display._references import cite, source
from crstats.display._summary import Summary
from crstats.display._wording import describe_cause, describe_time, joined, percent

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
            what = "whether a failure's cause is known does not depend on that cause"
            if unknown.limits:
                what = "a label for an unknown cause is equally likely under each of the causes that it may be"
            assumptions.append(
                f"Given {_given(unknown)}, {what}. The data cannot check this: tipping_point shows how far it must "
                "fail to change a conclusion."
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


def _limit_sentence(limit: Limit) -> str:
    labels = " or ".join(f"as {listing([label])}" if label != "" else "without a cause" for label in limit.labels)
    *others, last = map(describe_cause, limit.causes)
    return f"The {plural(limit.n, 'failure')} recorded {labels} could be from {', '.join(others)} or {last}."


def _unknown_methods(unknown: UnknownCauses) -> list[str]:
    opening = f"The cause was unknown for {how_many_unknown(unknown)}"
    if unknown.terms is None:
        return [f"{opening}, which counted as failures all the same."]
    shape = "a straight line" if unknown.degree == 1 else f"a polynomial of degree {unknown.degree}"
    shape = "at most " * (len(unknown.limits) > 1) + shape
    time = f"{shape} in the rank of the time{', which could differ between groups' * unknown.by_group}"
    terms = joined([*unknown.terms, *[time] * (unknown.degree > 0)] or ["a constant alone"])
    added = f" The analysis itself contributed {joined(unknown.added)}." if unknown.added else ""
    if unknown.varying:
        added += f" The effect{'s' * (len(unknown.varying) > 1)} of {joined(unknown.varying)} could change with time."
    which = "its possible" if unknown.limits else "the"
    return [
        f"{opening}, and was assumed to be missing at random given {_given(unknown)}.",
        *map(_limit_sentence, unknown.limits),
        f"Each such failure was shared among {which} causes by their probabilities in a logistic model of the known "
        f"causes {cite(LU_TSIATIS)}, with {terms}.{added}",
        *["Each set of possible causes had its own model, fitted to the failures sure to be from one of them."]
        * (len(unknown.limits) > 1),
        "The fit was weighted by the odds of being unknown, from a second logistic model with the same terms "
        f"{cite(KANG_SCHAFER)}, and errors allowed for the estimation of both.",
    ]

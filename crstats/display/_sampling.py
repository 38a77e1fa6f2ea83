"""What every result says of its weights, clusters, entry times and dropped rows."""

from dataclasses import replace

from crstats._errors import listing, plural
from crstats.data._sampling import Sampling
from crstats.display._summary import Summary

INDEPENDENT = "Subjects are independent."


def with_sampling(summary: Summary, sampling: Sampling) -> Summary:
    facts, assumptions = list(summary.facts), list(summary.assumptions)
    if sampling.weights is not None:
        facts += [("Weights", str(sampling.weights)), ("Effective sample size", f"{sampling.n_effective:,.0f}")]
        assumptions.append("The weights make the sample represent its population, and are taken as known.")
    if sampling.cluster is not None:
        facts.append(("Clusters", f"{sampling.n_clusters:,} ({sampling.cluster})"))
        assumptions = [each.replace(INDEPENDENT[:-1], "Clusters are independent") for each in assumptions]
    return replace(summary, facts=tuple(facts), assumptions=tuple(assumptions))


def sampling_methods(sampling: Sampling, n_dropped: int) -> list[str]:
    sentences = []
    if sampling.delayed:
        sentences.append("Subjects counted as at risk only after their entry (left truncation).")
    elif sampling.start > 0:
        sentences.append("The analysis was conditional on no failure before a common time of entry (a landmark).")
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
    if n_dropped:
        sentences.append(f"Incomplete rows were left out ({plural(n_dropped, 'row')}).")
    return sentences

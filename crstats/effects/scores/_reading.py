"""What scores of predictions say in words: their reading, notes, assumptions and Methods."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from crstats._errors import listing, plural
from crstats._types import Label
from crstats.data._sampling import Sampling
from crstats.display._references import cite, source
from crstats.display._sampling import INDEPENDENT
from crstats.display._wording import describe_cause, describe_limits, describe_time, joined
from crstats.effects.scores._metrics import METRICS

VAN_GELOVEN = source(
    "van Geloven, N.; Giardiello, D.; Bonneville, E. F.; Teece, L.; Ramspek, C. L.; van Smeden, M.; Snell, K. I. E.; "
    "van Calster, B.; Pohar-Perme, M.; Riley, R. D.; Putter, H.; Steyerberg, E.",
    2022,
    "Validation of prediction models in the presence of competing risks: a guide through modern methods. "
    "BMJ 377, e069249.",
)
_SCHOOP = source(
    "Schoop, R.; Beyersmann, J.; Schumacher, M.; Binder, H.",
    2011,
    "Quantifying the predictive accuracy of time-to-event models in the presence of competing risks. "
    "Biometrical Journal 53, 88–112.",
)
_BLANCHE = source(
    "Blanche, P.; Dartigues, J.-F.; Jacqmin-Gadda, H.",
    2013,
    "Estimating and comparing time-dependent areas under receiver operating characteristic curves for censored event "
    "times with competing risks. Statistics in Medicine 32, 5381–5397.",
)
_WOLBERS = source(
    "Wolbers, M.; Blanche, P.; Koller, M. T.; Witteman, J. C. M.; Gerds, T. A.",
    2014,
    "Concordance for prognostic models with competing risks. Biostatistics 15, 526–539.",
)
_MEANINGS = {
    "auc": "0.5 is chance",
    "concordance": "0.5 is chance",
    "scaled_brier": "0 is no better than one risk for all",
    "brier": "lower is better",
    "observed_expected": "1 is ideal",
    "calibration_intercept": "0 is ideal",
    "calibration_slope": "1 is ideal",
}
# Of each pair, a reading quotes the first that was computed.
_ACCURACY = (("auc", "concordance"), ("brier", "scaled_brier"))
_CALIBRATION = (("observed_expected", "calibration_intercept"), ("calibration_slope",))


@dataclass(frozen=True)
class Setting:
    """What was scored, and how."""

    models: tuple[Label, ...]
    metrics: tuple[str, ...]
    cause: Label
    time_name: str
    reading_time: float
    censoring_by: tuple[Label, ...]
    competing: bool
    optimistic: tuple[Label, ...]  # the fits that have seen these subjects
    suspected: tuple[Label, ...]  # those whose subjects resemble these more than chance explains
    with_certain: tuple[Label, ...]  # the models with risks of 0 or 1
    refitted: tuple[Label, ...]
    n_folds: int
    narrow: bool  # whether cross-validation left some limits too narrow
    tested: bool  # whether any difference has a p-value

    def named(self, models: tuple[Label, ...]) -> str:
        return "the model" if len(self.models) == 1 else joined(listing([model]) for model in models)

    def notes(self) -> list[str]:
        notes = []
        if self.optimistic:
            tests = " The p-values of differences do not hold." * (len(self.models) > 1)
            notes.append(
                f"The scores of {self.named(self.optimistic)} are optimistic, since these subjects, or some of them, "
                f"were used in fitting.{tests} Score on other subjects, or pass cross_validate=10."
            )
        if self.suspected:
            notes.append(
                f"Some of these subjects seem to have been used in fitting {self.named(self.suspected)}: more of them "
                "agree with its own in time, outcome and covariates than chance explains. If so, the scores are "
                "optimistic."
            )
        if self.refitted:
            notes.append(
                "Cross-validation judges the way of fitting, in subjects like these. Its limits take the held-out "
                "risks as given, and it cannot show a fault in the overall level of risk, which each fit learns anew. "
                "The AUC, the concordance, the ROC curve and the slope compare subjects only within a fold."
            )
            if others := tuple(model for model in self.models if model not in self.refitted):
                notes.append(f"The risks of {self.named(others)} were scored as given, without cross-validation.")
        return notes

    def assumptions(self) -> tuple[str, ...]:
        within = f"Within the groups of {listing(self.censoring_by)}, censoring" if self.censoring_by else "Censoring"
        return (
            INDEPENDENT,
            f"{within} depends on neither the outcome nor the predicted risk.",
            "The risks were predicted without these subjects' outcomes. Otherwise the scores are optimistic.",
        )

    def read(self, table: pd.DataFrame, comparisons: pd.DataFrame, level: float, sampling: Sampling) -> str:
        time, n_times = self.reading_time, table["time"].nunique()
        table, comparisons = (each[each["time"] == time].dropna(subset="estimate") for each in (table, comparisons))
        among = f" among those free of failure at {describe_time(self.time_name, sampling.start)}"
        lead = (
            f"For the risk of {describe_cause(self.cause)} by {describe_time(self.time_name, time)}"
            f"{among * (sampling.start > 0)}{f', one of {n_times} times scored' * (n_times > 1)}"
        )

        def quoted(*choices: tuple[str, ...]) -> list[pd.DataFrame]:
            found = ([rows for name in names if len(rows := table[table["metric"] == name])] for names in choices)
            return [each[0] for each in found if each]

        def number(row: Any, *remarks: str) -> str:
            decimals = 3 if METRICS[row["metric"]].compared else 2
            if row["std_error"] > 0:  # or narrow limits would round to the estimate
                decimals = max(decimals, math.ceil(-math.log10(row["std_error"])))
            show = f"{{:z.{decimals}f}}".format
            inside = "; ".join(
                filter(None, [describe_limits(row["conf_low"], row["conf_high"], level, show), *remarks])
            )
            return show(row["estimate"]) + f" ({inside})" * bool(inside)

        def clause(rows: pd.DataFrame) -> str:
            metric = rows["metric"].iloc[0]
            name = f"the {METRICS[metric].name}"
            if len(self.models) == 1:
                return f"{name} is {number(rows.iloc[0], _MEANINGS[metric])}"
            ranged = len(rows) > 2
            ends = rows.sort_values("estimate", kind="stable").iloc[[0, -1]] if ranged else rows
            each = [f"{number(row)} for {listing([row['model']])}" for _, row in ends.iterrows()]
            return (
                f"{name} of the {len(rows)} models runs from {' to '.join(each)}"
                if ranged
                else f"{name} is {joined(each)}"
            )

        accuracy, calibration = quoted(*_ACCURACY), quoted(*_CALIBRATION)
        if not accuracy and not calibration:
            return f"{lead}, no score could be computed (see the notes)."
        sentences = [f"{lead}, {', and '.join(map(clause, accuracy or calibration))}."]
        if len(self.models) == 1 and accuracy and calibration:
            sentences.append(f"T{', and '.join(map(clause, calibration))[1:]}.")
        pairs = comparisons[comparisons["metric"].isin([rows["metric"].iloc[0] for rows in accuracy])]
        if len(self.models) == 2 and len(pairs):
            gaps = (
                f"{number(row, 'lower is better' if row['metric'] == 'brier' else 'higher is better')} in the "
                f"{METRICS[row['metric']].name}"
                for _, row in pairs.iterrows()
            )
            first, second = (listing([model]) for model in self.models)
            sentences.append(f"The difference, {second} minus {first}, is {joined(gaps)}.")
        if self.optimistic:
            sentences.append(
                f"The scores of {self.named(self.optimistic)} are optimistic, since some or all of these subjects "
                "were used in fitting."
            )
        elif self.refitted:
            caution = ", and some limits may be too narrow (see the notes)" * self.narrow
            sentences.append(
                f"The scores of {self.named(self.refitted)} are from {self.n_folds}-fold cross-validation{caution}."
            )
        return " ".join(sentences)

    def methods(self, times: list[float], level: float, sampling: Sampling) -> list[str]:
        controls = ", with competing failures among the controls" * self.competing
        details = {
            "brier": f" {cite(_SCHOOP)}",
            "scaled_brier": " (its relative gain over one risk for all)",
            "auc": f" (the time-dependent area under the ROC curve{controls}) {cite(_BLANCHE)}",
            "concordance": f" up to that time {cite(_WOLBERS)}",
        }
        scores = joined(f"the {METRICS[metric].name}{details.get(metric, '')}" for metric in self.metrics)
        by = joined(describe_time(self.time_name, time) for time in times)
        within = f" within the groups of {listing(self.censoring_by)}" * bool(self.censoring_by)
        sentences = [f"Predicted risks of {describe_cause(self.cause)} by {by} were assessed by {scores}."]
        lines = [METRICS[metric].name for metric in self.metrics if metric.startswith("calibration")]
        if len(lines) < len(self.metrics):
            sentences.append(
                "Subjects were weighted by the inverse probability of remaining uncensored, from the reverse "
                f"Kaplan–Meier curve{within}."
            )
        if lines:
            kind = "jackknife" if sampling.weights is None else "infinitesimal jackknife"
            sentences.append(
                f"The {joined(lines)} came from least-squares regression of {kind} pseudo-values{within} on the "
                f"predicted risks, with a complementary log-log link {cite(VAN_GELOVEN)}."
            )
            if self.with_certain:
                sentences.append(
                    f"Subjects whose risk from {self.named(self.with_certain)} was exactly 0 or 1 were left out of "
                    "that regression."
                )
        law = ", and used a t distribution for the number of clusters" * (sampling.cluster is not None)
        sentences.append(
            f"The {100 * level:g}% confidence limits came from influence functions that allowed for the estimated "
            f"censoring and took the predicted risks as given{law}."
        )
        if len(self.models) > 1 and any(METRICS[metric].compared for metric in self.metrics):
            how = "paired Wald tests" if self.tested else "the limits of their paired differences"
            sentences.append(
                f"The {plural(len(self.models), 'model')} were compared by {how}, without adjustment for multiple "
                "comparisons."
            )
        if self.refitted:
            split = "with failures spread evenly over the folds" if sampling.cluster is None else "by whole clusters"
            sentences.append(
                f"The risks of {self.named(self.refitted)} came from {self.n_folds}-fold cross-validation {split}."
            )
            if paired := [METRICS[each].name for each in self.metrics if each in ("auc", "concordance")]:
                sentences.append(f"The {joined(paired)} counted only pairs of subjects within a fold.")
            if "calibration_slope" in self.metrics:
                sentences.append("The calibration slope was fitted with an intercept for each fold.")
        if self.optimistic:
            sentences.append(
                f"The scores of {self.named(self.optimistic)} were apparent ones, on subjects used in fitting, and "
                "were not corrected for optimism."
            )
        return sentences

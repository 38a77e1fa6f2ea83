"""What makes a time, or a model's risks, unfit for scoring or doubtful."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from crstats._errors import UndefinedError, listing, plural, warn
from crstats._types import Floats, Label
from crstats.data._cohort import Cohort
from crstats.data._selection import Groups
from crstats.display._wording import describe_cause, describe_time, joined
from crstats.effects.scores._calibration import FEW_TO_CALIBRATE, uncertain, varies
from crstats.effects.scores._metrics import METRICS
from crstats.effects.scores._subjects import thin_follow_up, within
from crstats.effects.scores._weighting import Outcome

FEW_CASES = 20
_FEW_PER_FOLD = 5
_ROUNDING = 1e-6  # of predicted risks


def check_outcome(outcome: Outcome, cohort: Cohort, groups: Groups) -> str:
    """Refuse a time at which there is nothing to predict, and return any doubt about it."""
    by, cause = describe_time(cohort.time_name, outcome.time), describe_cause(cohort.causes[outcome.cause])
    if not outcome.case.any():
        raise UndefinedError(
            f"No failure from {cause} has happened by {by}, so no risk can be scored. Choose a later time."
        )
    if not outcome.control.any():
        raise UndefinedError(
            f"Everybody whose outcome is known has failed from {cause} by {by}, so no risk can be scored. Choose an "
            "earlier time."
        )
    for label, curve in zip(groups.labels, outcome.curves, strict=True):
        time = curve.rows.time
        lost, beyond = curve.rows.total(curve.censored & (time == outcome.time)), curve.rows.total(time > outcome.time)
        if lost > beyond > 0:
            return (
                f"{lost:,} subjects{within(groups, label)} are censored at exactly {by}, and only {beyond:,} followed "
                "beyond it. The former do not count as controls, which makes the scores less precise. Choose a time "
                f"just before, such as time={0.999 * outcome.time:.6g}."
            )
    if doubt := thin_follow_up(outcome, cohort, groups, "The scores then are unstable and their limits too narrow."):
        return doubt
    return few_outcomes(outcome, cohort.causes[outcome.cause], cohort.time_name, FEW_CASES, "the scores")


def few_outcomes(outcome: Outcome, cause: Label, time_name: str, needed: int, what: str) -> str:
    if outcome.n_rarer >= needed:
        return ""
    state = "present" if outcome.rows.total(outcome.case) == outcome.n_rarer else "absent"
    return (
        f"By {describe_time(time_name, outcome.time)}, failure from {describe_cause(cause)} is known to be {state} in "
        f"only {plural(outcome.n_rarer, 'subject')}. The limits of {what} are rough, and may cover less often than "
        "stated."
    )


def slope_doubt(outcome: Outcome, cohort: Cohort) -> str:
    """Each fold's intercept needs outcomes of its own."""
    needed = max(FEW_TO_CALIBRATE, _FEW_PER_FOLD * len(outcome.fold_mass))
    doubt = few_outcomes(outcome, cohort.causes[outcome.cause], cohort.time_name, needed, "the calibration slope")
    return doubt and doubt + " Use fewer folds." * (outcome.n_rarer >= FEW_TO_CALIBRATE)


def n_certain(risk: Floats, outcome: Outcome) -> int:
    """The subjects whose risk is 0 or 1 at some time."""
    return outcome.rows.total(np.asarray(~uncertain(risk).all(axis=0)))


def notes_on_risks(
    table: pd.DataFrame,
    risks: dict[Label, Floats],
    outcomes: Sequence[Outcome],
    given: Collection[Label],
    time_name: str,
) -> Iterator[str]:
    """``given`` names the models whose risks came as numbers."""
    times, n_rows = np.array([outcome.time for outcome in outcomes]), len(table) // len(risks)
    for place, (name, risk) in enumerate(risks.items()):
        whose, own = f" of {listing([name])}" * (len(risks) > 1), table[place * n_rows : (place + 1) * n_rows]
        lines = [METRICS[each].name for each in own["metric"].unique() if each.startswith("calibration")]
        if lines and (certain := n_certain(risk, outcomes[0])):
            yield warn(
                f"The risks{whose} are exactly 0 or 1 for {plural(certain, 'subject')}. These are left out of the "
                f"{joined(lines)}, even where the prediction was wrong. If the risks were rounded, give them in full."
            )
        if len(lacking := own[own["estimate"].isna()]):
            yield _why_undefined(lacking, whose, list(zip(outcomes, risk, strict=True)))
        if name not in given:
            continue
        order = np.argsort(times)
        if (falls := np.diff(risk[order], axis=0) < -_ROUNDING).any():
            first = int(falls.any(axis=1).argmax())
            earlier, later = (describe_time(time_name, each) for each in times[order[first : first + 2]])
            yield warn(
                f"The risks{whose} fall from {earlier} to {later} for "
                f"{plural(outcomes[0].rows.total(falls[first]), 'subject')}, which a cumulative incidence cannot do. "
                "Check that the columns follow the order of time=, and that they are not chances of survival."
            )
        ranking = own[own["metric"].isin(["auc", "concordance"])]
        if ((ranking["conf_high"] < 0.5) | (ranking["estimate"] < _ROUNDING)).any():
            yield warn(
                f"The risks{whose} rank the subjects worse than chance. If they are chances of survival, or risks of "
                "another cause, give the risk of failing from this cause instead."
            )


def _why_undefined(lacking: pd.DataFrame, whose: str, risks: list[tuple[Outcome, Floats]]) -> str:
    times = set(lacking["time"])
    outcome, risk = next(pair for pair in risks if pair[0].time in times)
    lead = f"There is no finite {joined(METRICS[each].name for each in lacking['metric'].unique())}: the risks{whose}"
    fold = " in a fold" * (outcome.folds is not None)
    if not varies(outcome, risk, np.ones(len(risk), dtype=bool)):
        return f"{lead} are the same for everybody{fold}."
    if not varies(outcome, risk, uncertain(risk)):
        return warn(f"{lead} take no more than one value{fold} besides 0 and 1.")
    return warn(f"{lead} separate the outcomes, or there are too few of these.")

"""Efficacy on the cumulative scale: 1 − the ratio of the arms' cumulative incidences."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from crstats._errors import InputError
from crstats._types import Floats, Label
from crstats.core._curves import label_index
from crstats.core._steps import past_end, steps_until
from crstats.core._sums import quotient, sums_before
from crstats.data._cohort import Cohort
from crstats.data._sample import as_sample
from crstats.effects.efficacy._conditional import Split
from crstats.effects.efficacy._strains import FEWEST_FOR_WALD, Strains
from crstats.effects.efficacy._trial import Trial, quoted
from crstats.effects.groups._compare import compare_groups
from crstats.effects.groups._result import GroupComparison
from crstats.effects.groups._tables import contrasts_of, start_of, warn_past_follow_up


def compare_arms(cohort: Cohort, trial: Trial, adjust_for: str) -> GroupComparison:
    """Weights make the arms alike in the covariates and strata, with no assumption of proportional hazards."""
    strata = ":".join(f"C({quoted(name)})" for name in trial.strata)
    terms = " + ".join(filter(None, [adjust_for, strata]))
    try:
        return compare_groups(
            as_sample(cohort),
            trial.arm,
            reference=trial.control,
            adjust_for=terms or None,
            estimator="crude" if not terms else "standardized" if cohort.rows.delayed else "weighted",
            confidence_level=trial.confidence_level,
        )
    except InputError as error:
        among = ", with the strata among its adjust_for," * bool(strata)
        raise type(error)(f"The cumulative scale rests on compare_groups{among} which says: {error}") from None


def cumulative_table(
    comparison: GroupComparison, trial: Trial, strains: Strains, labels: Sequence[Label], times: Floats
) -> pd.DataFrame:
    engine, setting = comparison._engine, comparison._setting
    arms, (contrast,) = [setting.reference, *setting.others], contrasts_of(engine, setting, "ratio")
    warn_past_follow_up(engine, setting, times)
    moments, followed = engine.at(times), ~past_end(times, contrast.end) & (times >= start_of(setting, contrast))
    ratio_error, law = contrast.columns(moments, trial.confidence_level)["std_error"], contrast.law
    risks, failures, parts = np.where(followed, moments.value[arms], np.nan), engine.data.failures_by(arms, times), []
    for at, cause in enumerate(strains.causes):
        risk, heads = risks[:, cause], failures[:, cause]
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = risk[1] / risk[0]
            columns = trial.wald_columns(np.log(ratio), ratio_error[cause] / ratio, law)
        if (sparse := followed & (heads.min(axis=0) < FEWEST_FOR_WALD)).any():
            scales = strains.scales[at][:, None] * _jumps(comparison, arms, cause, times)
            for when in np.flatnonzero(sparse):
                split = Split(risk[:, when], scales[:, when], np.zeros(1), np.ones(1))
                for name, value in split.columns(trial).items():
                    columns[name][when] = value
        keys = {"cause": label_index(labels).take([at] * len(times)), "time": times}
        counts = {"n_event": heads[1].astype(np.int64), "n_event_control": heads[0].astype(np.int64)}
        method = np.where(sparse, "conditional", "wald")
        parts.append(pd.DataFrame(keys | counts | {"risk": risk[1], "risk_control": risk[0]} | columns))
        parts[-1]["method"] = method
    return pd.concat(parts, ignore_index=True)


def _jumps(comparison: GroupComparison, arms: list[int], cause: int, times: Floats) -> Floats:
    """What a failure of weight 1 adds to each arm's incidence, on average over when the cause strikes: arms × times."""
    data, overlap = comparison._engine.data, comparison.overlap
    steps = np.diff(data.table.incidence[cause], prepend=0.0)
    when, steps = data.time[steps > 0], steps[steps > 0]
    until, found = steps_until(when, times), []
    for arm in arms:
        table = data.tables[arm]
        jumps = (table.survival_before / table.at_risk).take(np.searchsorted(table.time, when), mode="clip")
        mean = quotient(sums_before(steps * jumps)[until], sums_before(steps)[until])
        spread = 1.0
        if len(overlap):
            spread = max(data.rows.take(data.members[arm]).n_effective / overlap["n_effective"][arm], 1.0)
        found.append(np.where(mean > 0, mean, 1.0) * spread)
    return np.array(found)

"""A simulated cohort with two competing infections and a time-dependent covariate."""

import numpy as np
import pandas as pd

from crstats._types import Floats

_N_SUBJECTS = 1948
_STUDY_YEARS = 14.75
_SEED = 1985


def simulated_two_viruses() -> pd.DataFrame:
    """A SIMULATED cohort at risk of two viruses, shaped like the study of McKeague, Gilbert and Kanki (2001).

    No row describes a real person, and nothing about any real virus follows from it. The paper's data is not
    included; only its size, length and kinds of covariates are imitated. Every call gives the same table.

    Returns
    -------
    pandas.DataFrame
        One row per subject and calendar year of follow-up: ``id``; ``start`` and ``stop``, in years since the
        subject's entry; ``infection`` at ``stop`` (none, virus 1 or virus 2); ``origin`` (local or migrant),
        ``entry_year`` (since the study began) and ``age`` at entry; and the time-dependent ``log_prevalence_ratio``
        of virus 2 to virus 1 among partners in that calendar year.

    Notes
    -----
    With r the log prevalence ratio, t the years since entry and m = 1 for a migrant, the true hazards are

    - virus 1: 0.0165 h(t) exp(0.5 m + 0.025 (age − 30) − 0.6 r),
    - virus 2: 0.0055 h(t) exp(0.5 m + 0.050 (age − 30) + 0.4 r),

    where h is 1.5 from the fourth to the seventh year and 1 otherwise. So at equal prevalence (r = 0), virus 1 is
    three times as infectious for a 30-year-old. The ratio r falls over the study, as virus 1 spreads.

    References
    ----------
    McKeague, I. W., Gilbert, P. B. and Kanki, P. J. (2001). Omnibus tests for comparison of competing risks with
    adjustment for covariate effects. Biometrics 57, 818–828. Section 5.

    Examples
    --------
    >>> import crstats as cr
    >>> table = cr.datasets.simulated_two_viruses()
    >>> sample = cr.Sample(table, entry="start", time="stop", cause="infection", censored="none", id="id")
    >>> sample.n, sample.causes
    (1948, ('virus 1', 'virus 2'))
    """
    # NumPy promises never to change this generator's stream, so the table is the same under every version.
    random = np.random.RandomState(_SEED)
    migrant = random.random_sample(_N_SUBJECTS) < 0.27
    entry_year = np.round(14.45 * random.beta(0.9, 1.6, _N_SUBJECTS), 2)
    age = np.minimum(19 + np.round(random.gamma(3.0, 3.8, _N_SUBJECTS)), 56).astype(np.int64)
    follow_up = np.round(np.minimum(0.1 + random.exponential(6.0, _N_SUBJECTS), _STUDY_YEARS - entry_year), 3)
    years = np.arange(int(_STUDY_YEARS) + 1)
    log_ratio = np.round(1.8 - 0.19 * years + random.normal(0, 0.15, len(years)), 2)

    # Subjects × calendar years, in each subject's own time.
    start = np.clip(years - entry_year[:, None], 0, follow_up[:, None]).astype(float).round(3)
    stop = np.round(np.clip(years + 1 - entry_year[:, None], 0, follow_up[:, None]), 3)
    first = 0.0165 * np.exp((0.5 * migrant + 0.025 * (age - 30))[:, None] - 0.6 * log_ratio)
    second = 0.0055 * np.exp((0.5 * migrant + 0.050 * (age - 30))[:, None] + 0.4 * log_ratio)
    # The hazards are constant within a year on the clock ∫h, so each year can have a waiting time of its own.
    failure = _from_clock(_to_clock(start) + random.standard_exponential(start.shape) / (first + second))
    infected = failure < stop
    virus = np.where(random.random_sample(start.shape) < first / (first + second), 1, 2)
    stop = np.where(infected, np.minimum(np.round(np.floor(1000 * failure) / 1000 + 0.001, 3), stop), stop)
    subject, year = kept = np.nonzero((start < stop) & (np.cumsum(infected, axis=1) - infected == 0))
    return pd.DataFrame(
        {
            "id": subject + 1,
            "start": start[kept],
            "stop": stop[kept],
            "infection": pd.Categorical.from_codes((infected * virus)[kept], ["none", "virus 1", "virus 2"]),
            "origin": pd.Categorical.from_codes(migrant[subject].astype(int), ["local", "migrant"]),
            "entry_year": entry_year[subject],
            "age": age[subject],
            "log_prevalence_ratio": log_ratio[year],
        }
    )


def _to_clock(time: Floats) -> Floats:
    return time + 0.5 * np.clip(time - 3, 0, 4)


def _from_clock(clock: Floats) -> Floats:
    return clock - np.clip(clock - 3, 0, 6) / 3

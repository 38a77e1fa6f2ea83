"""A simulated vaccine trial with three strains, a continuous mark and infections that could not be sequenced."""

import numpy as np
import pandas as pd

_N_SUBJECTS = 12_000
_SEED = 2013
_REGIONS = {"north": 0.0020, "south": 0.0040, "west": 0.0030}  # infections per month with placebo
_STRAINS = ("matched", "near", "distant")
_FARTHEST = 30.0
_RATIO_AT_ZERO, _SLOPE = 0.15, 0.065


def vaccine_trial() -> pd.DataFrame:
    """A SIMULATED trial of a vaccine that protects less against viruses that are far from its own strain.

    No row describes a real person, and nothing about any real vaccine follows from it. Every call gives the same table.

    Returns
    -------
    pandas.DataFrame
        One row for each of 12,000 subjects: ``id``; ``arm`` (placebo or vaccine), ``region`` and ``age`` at entry;
        ``months`` to infection or the end of follow-up; and ``infection``, which is none, the strain (matched, near or
        distant) or unsequenced. The infected have a log₁₀ ``viral_load``. The sequenced also have the virus's
        ``distance`` from the vaccine's strain, as a percentage of amino acids, which sets the strain.

    Notes
    -----
    With placebo the hazard of infection is constant. It depends on the region and falls by 2% with each year of age,
    and the distance is uniform from 0 to 30. The true hazard ratio at the distance v is 0.15 exp(0.065 v), in every
    region and at every age and time. So the true efficacies, as 1 − hazard ratio, are:

    =========  =========  ========
    Strain     Distance   Efficacy
    =========  =========  ========
    matched    0 to 10    78.9%
    near       10 to 20   59.5%
    distant    20 to 30   22.5%
    any        0 to 30    53.6%
    =========  =========  ========

    The viral load is higher with a more distant strain, and lower with the vaccine. The chance of being sequenced is
    logistic in the viral load and the arm, and depends on nothing else. So leaving out the unsequenced infections makes
    the vaccine look better than it is, and ``unknown_depends_on="arm + viral_load"`` corrects that.

    Examples
    --------
    >>> import crstats as cr
    >>> cr.datasets.vaccine_trial()["infection"].value_counts(sort=False).to_dict()
    {'none': 11254, 'matched': 126, 'near': 189, 'distant': 247, 'unsequenced': 184}
    """
    # NumPy promises never to change this generator's stream, so the table is the same under every version.
    random, n = np.random.RandomState(_SEED), _N_SUBJECTS
    vaccine = random.permutation(n) % 2
    region = (len(_REGIONS) * random.random_sample(n)).astype(np.int64)
    age = np.minimum(18 + np.round(random.gamma(3.0, 4.0, n)), 60).astype(np.int64)
    follow_up = np.minimum(random.uniform(24, 36, n), random.exponential(200.0, n))

    growth = np.expm1(_SLOPE * _FARTHEST)
    ratio = np.where(vaccine, _RATIO_AT_ZERO * growth / (_SLOPE * _FARTHEST), 1.0)
    failure = random.standard_exponential(n) / (np.take([*_REGIONS.values()], region) * 0.98 ** (age - 30) * ratio)
    infected, quantile = failure < follow_up, random.random_sample(n)
    distance = np.where(vaccine, np.log1p(quantile * growth) / _SLOPE, quantile * _FARTHEST)
    strain = (distance * len(_STRAINS) / _FARTHEST).astype(np.int64)
    viral_load = np.round(3.8 + 0.6 * strain - 0.6 * vaccine + random.normal(0, 0.6, n), 2)
    sequenced = infected & (random.logistic(size=n) < 1.5 + 1.3 * (viral_load - 4.4) - 0.6 * vaccine)
    infection = np.where(sequenced, 1 + strain, infected * (1 + len(_STRAINS)))
    return pd.DataFrame(
        {
            "id": np.arange(1, n + 1, dtype=np.int64),
            "arm": pd.Categorical.from_codes(vaccine, ["placebo", "vaccine"]),
            "region": pd.Categorical.from_codes(region, list(_REGIONS)),
            "age": age,
            "months": np.ceil(100 * np.minimum(failure, follow_up)) / 100,
            "infection": pd.Categorical.from_codes(infection, ["none", *_STRAINS, "unsequenced"]),
            "distance": np.where(sequenced, np.floor(10 * distance) / 10, np.nan),
            "viral_load": np.where(infected, viral_load, np.nan),
        }
    )

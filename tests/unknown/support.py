import numpy as np
from scipy.special import expit

import crstats as cr
from tests.support import surveyed_table


def hidden_table(n=240, seed=1, tied=False, three=False, clusters=20):
    """`surveyed_table`, in which a marker of cause 1 and the arm explain which causes are hidden under the code 5."""
    table, random = surveyed_table(n, clusters, seed, tied), np.random.default_rng(seed + 100)
    failed = table["cause"] > 0
    if three:
        table.loc[failed & (random.random(n) < 0.3), "cause"] = 3
    marker = random.normal(size=n) + (table["cause"] == 1)
    hidden = failed & (random.random(n) < expit(-1.6 + 0.6 * marker + 0.7 * (table["arm"] == "new")))
    return table.assign(true=table["cause"], cause=table["cause"].mask(hidden, 5), marker=marker.where(failed))


def sample_of(table, depends_on="marker + arm", unknown=5, **options):
    return cr.Sample(table, time="time", cause="cause", unknown=unknown, unknown_depends_on=depends_on, **options)

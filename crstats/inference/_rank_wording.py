"""What a rank test claims, and its caveats."""

import math

import numpy as np

from crstats._errors import plural, warn
from crstats._types import Floats
from crstats.inference._pairs import NO_SURVIVORS, SignedSteps, null_variance
from crstats.inference._sizes import PairSizes
from crstats.inference._sun_tiwari import SunTiwari

_FEWEST_FOR_INTERVAL = 5


def rank_claim(sizes: PairSizes, alternative: str, name: str, signed: bool) -> str:
    if alternative == "two-sided" or not signed:
        return f"{sizes.claim(alternative)}, on average over time with {name} scores"
    (first, second), sign = sizes.names, "negative" if alternative == "less" else "positive"
    return (
        f"{sizes.among}the hazard of {first} less that of {second} has a {sign} sum under {name} scores, some of them "
        "negative"
    )


def why_no_weight(name: str, survival: Floats, failures: Floats, total: int) -> str:
    if (survival[failures > 0] == 0).any():
        return f'{NO_SURVIVORS} Use scores="sign", or start later with Sample.landmark.'
    return (
        f"With {plural(total, 'failure')} at {plural(int(np.count_nonzero(failures)), 'distinct time')}, "
        f'the {name} scores are all 0, so there is nothing to test. Use scores="sign".'
    )


def printed_form_notes(name: str, steps: SignedSteps, deviation: float, method: str) -> tuple[str, ...]:
    """What ``standardize=False`` does to this sample's p-value."""
    if name != "middle":
        return ('standardize=False changes only the test with scores="middle".',)
    variance = float(null_variance(steps.step, steps.failures))
    if null_variance(np.minimum(steps.step, 0), steps.failures) > variance / 2:
        return (
            warn(
                "Follow-up is so short, or ties so heavy, that the weights of K as printed are mostly negative, "
                "which reverses its direction. Use standardize=True."
            ),
        )
    ratio = variance / deviation**2
    note = (
        f"With standardize=False, z has the null variance {ratio:.2g} in place of 1, so the asymptotic p-value is "
        f"too {'small' if ratio > 1 else 'large'}."
    )
    if method != "asymptotic" or 0.9 <= ratio <= 1.1:
        return ()
    return (warn(f"{note} Use standardize=True.") if ratio > 1 else note,)


def effect_notes(v: SunTiwari, n_event: tuple[int, ...]) -> tuple[str, ...]:
    if math.isnan(v.std_error):
        return ("V has no interval, because its estimated variance is 0.",)
    if min(n_event) < _FEWEST_FOR_INTERVAL or v.degrees_of_freedom < 2 * _FEWEST_FOR_INTERVAL:
        return ("The interval for V rests on few failures, and may be too short.",)
    return ()

"""The functions that build models."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from crstats._arguments import as_list, check_positive, is_finite
from crstats._errors import InputError, listing, plural
from crstats._types import Floats, Label
from crstats.io._labels import label_key, plain_label
from crstats.io._limits import MAX_CAUSES, MAX_GROUPS
from crstats.studies._laws import GumbelLaw, Law, PiecewiseLaw, WeibullCoxLaw, share_censored
from crstats.studies._model import Arm, Model, censoring_label, solve_rising

# Beyond these, times underflow to 0 and the quadrature over the covariates loses accuracy.
_LOWEST_THETA = -0.95
_LARGEST_COEFFICIENT = 5


def block_basu(
    lambda0: float,
    lambda1: float,
    lambda2: float,
    *,
    censoring_rate: float = 0,
    follow_up: float | None = None,
    censored_share: float | None = None,
    accrual: float = 0,
) -> Model:
    """Block and Basu's dependent exponential risks, with the causes 1 and 2.

    The time of failure is exponential with rate λ₀ + λ₁ + λ₂, and independently of it the cause is j with
    probability λⱼ / (λ₁ + λ₂).

    Parameters
    ----------
    lambda0 : float
        The dependence between the latent times: 0 for none.
    lambda1, lambda2 : float
        Above 0. The causes are equally serious when these are equal.
    censoring_rate : float
        The rate of independent exponential censoring.
    follow_up : float, optional
        The end of the study, at which everyone still at risk is censored.
    censored_share : float, optional
        Instead of `censoring_rate`: the share to be censored in all, those at `follow_up` included.
    accrual : float
        How long recruitment takes. Subjects enter evenly over this span, and `follow_up` counts from the last entry.

    See Also
    --------
    gumbel, piecewise : Other models of the hazards.

    Notes
    -----
    The cause-specific hazards are constant::

        hazard of cause j = λⱼ (λ₀ + λ₁ + λ₂)/(λ₁ + λ₂)

    References
    ----------
    Block and Basu (1974), JASA 69, as used by Aly, Kochar and McKeague (1994), JASA 89, section 4.1.

    Examples
    --------
    >>> import crstats as cr
    >>> round(cr.simulate.block_basu(1, 1, 2, censored_share=0.2).censoring_rate, 6)
    1.0
    """
    own = np.array([[check_positive("lambda1", lambda1)], [check_positive("lambda2", lambda2)]])
    law = PiecewiseLaw(own * (1 + _check_rate("lambda0", lambda0) / own.sum()), np.zeros(1))
    call = f"block_basu({as_code(lambda0)}, {as_code(lambda1)}, {as_code(lambda2)}"
    return _censored(call, (1, 2), law, censoring_rate, follow_up, censored_share, accrual)


def gumbel(
    a: float,
    b: float,
    c: float,
    *,
    censoring_rate: float = 0,
    follow_up: float | None = None,
    censored_share: float | None = None,
    accrual: float = 0,
) -> Model:
    """Gumbel's dependent exponential risks: the causes 1 and 2 have the hazards a + ct and b + ct.

    Parameters
    ----------
    a, b : float
        Above 0. The causes are equally serious when these are equal.
    c : float
        The dependence: 0 for none. Latent times with the survival function exp(−ax − by − cxy) exist only for
        c ≤ ab, but the hazards define a valid model for any c.
    censoring_rate, follow_up, censored_share, accrual
        As in `block_basu`.

    See Also
    --------
    block_basu, piecewise : Other models of the hazards.

    Notes
    -----
    The chance of being free of failure at t is::

        S(t) = exp(−(a + b) t − c t²)

    References
    ----------
    Gumbel (1960), JASA 55, as used by El Barmi, Kochar, Mukerjee and Samaniego (2002), section 4.

    Examples
    --------
    >>> import crstats as cr
    >>> round(cr.simulate.gumbel(1, 1, 1, censoring_rate=0.85).censored_share, 4)
    0.2518
    """
    rates = check_positive("a", a), check_positive("b", b)
    law = GumbelLaw(*rates, float(c)) if _check_rate("c", c) else PiecewiseLaw(np.array(rates)[:, None], np.zeros(1))
    return _censored(
        f"gumbel({as_code(a)}, {as_code(b)}, {as_code(c)}",
        (1, 2),
        law,
        censoring_rate,
        follow_up,
        censored_share,
        accrual,
    )


def weibull_cox(
    theta1: float,
    theta2: float,
    *,
    coefficients: tuple[float, float] = (1, 1),
    censoring_rate: float = 0,
    follow_up: float | None = None,
    censored_share: float | None = None,
    accrual: float = 0,
) -> Model:
    """Weibull hazards with two covariates: cause j, 1 or 2, has the hazard t^θⱼ exp(z1 + z2).

    The covariates ``z1`` and ``z2`` are independent and uniform between 0 and 1.

    Parameters
    ----------
    theta1, theta2 : float
        At least −0.95. Before time 1, the cause with the smaller θ has the larger hazard.
    coefficients : pair of floats
        The log hazard ratios of ``z1`` and ``z2``, for both causes; between −5 and 5.
    censoring_rate, follow_up, censored_share, accrual
        As in `block_basu`.

    See Also
    --------
    crstats.cause_specific_cox : The regression that this model satisfies.

    Notes
    -----
    With the `coefficients` β₁ and β₂, the cumulative hazard of cause j is::

        Λⱼ(t | z) = exp(β₁ z1 + β₂ z2) t^(θⱼ + 1)/(θⱼ + 1)

    References
    ----------
    McKeague, Gilbert and Kanki (2001), Biometrics 57, section 4.

    Examples
    --------
    >>> import crstats as cr
    >>> model = cr.simulate.weibull_cox(0, -0.2, censored_share=0.2)
    >>> list(model.sample(100).data.columns)
    ['time', 'cause', 'z1', 'z2']
    """
    for name, theta in {"theta1": theta1, "theta2": theta2}.items():
        if not is_finite(theta) or theta < _LOWEST_THETA:
            raise InputError(f"{name}={theta!r} must be a finite number, at least {_LOWEST_THETA}.")
    pair = as_list(coefficients)
    if len(pair) != 2 or not all(is_finite(value) and abs(value) <= _LARGEST_COEFFICIENT for value in pair):
        raise InputError(
            f"coefficients={coefficients!r} must be two numbers from -{_LARGEST_COEFFICIENT} to {_LARGEST_COEFFICIENT}."
        )
    call = f"weibull_cox({as_code(theta1)}, {as_code(theta2)}"
    if pair != [1, 1]:
        call += f", coefficients=({as_code(pair[0])}, {as_code(pair[1])})"
    law = WeibullCoxLaw((theta1 + 1.0, theta2 + 1.0), (float(pair[0]), float(pair[1])))
    return _censored(call, (1, 2), law, censoring_rate, follow_up, censored_share, accrual)


def piecewise(
    hazards: Mapping[Any, float | Iterable[float]],
    *,
    breaks: Iterable[float] = (),
    censoring_rate: float = 0,
    follow_up: float | None = None,
    censored_share: float | None = None,
    accrual: float = 0,
) -> Model:
    """Any number of causes, each with a hazard that is constant between given times.

    Parameters
    ----------
    hazards : dict
        Each cause's label with its hazard per unit of time: one number, or a list with one per period.
    breaks : list of floats
        The times at which the hazards change, rising. The last period has no end.
    censoring_rate, follow_up, censored_share, accrual
        As in `block_basu`.

    See Also
    --------
    from_risks : The same model, stated by its risks.
    groups : Give each group a model of its own.

    Notes
    -----
    Over a period that starts at s, with the hazards λⱼ and their sum λ, the event-free survival and the incidences
    are::

        S(t) = S(s) exp(−λ (t − s)),    Fⱼ(t) = Fⱼ(s) + (S(s) − S(t)) λⱼ/λ

    Examples
    --------
    >>> import crstats as cr
    >>> model = cr.simulate.piecewise({"relapse": [0.3, 0.1], "death": 0.1}, breaks=[2], follow_up=5)
    >>> model.incidence(5).round(3)
         cause  time  incidence
    0  relapse   5.0      0.514
    1    death   5.0      0.239
    """
    if not isinstance(hazards, Mapping) or not hazards:
        raise InputError(f'hazards={hazards!r} must be a dict of causes and hazards, such as {{"a": 1, "b": [1, 2]}}.')
    cuts = as_list(breaks)
    if not all(map(is_finite, cuts)) or not np.all(np.diff([0, *cuts]) > 0):
        raise InputError(f"breaks={breaks!r} must be finite times above 0, in rising order.")
    causes = _check_labels("hazards", hazards, MAX_CAUSES)
    if label_key(censoring_label(causes)) in map(label_key, causes):
        raise InputError(f"hazards: {censoring_label(causes)!r} is the label of censored rows. Rename that cause.")
    given = {
        cause: as_list(value) if np.iterable(value) else value
        for cause, value in zip(causes, hazards.values(), strict=True)
    }
    table = np.array([_hazard_per_period(cause, value, len(cuts) + 1) for cause, value in given.items()])
    if not table.any():
        raise InputError("All hazards are 0, so nobody would fail. Make at least one positive.")
    call = f"piecewise({as_code(given)}" + (f", breaks={as_code(cuts)}" if cuts else "")
    law = PiecewiseLaw(table, np.array([0.0, *cuts]))
    model = _censored(call, causes, law, censoring_rate, follow_up, censored_share, accrual)
    if not table[:, -1].any() and model.censoring_rate == 0 and follow_up is None:
        raise InputError("All hazards are 0 in the last period, so some subjects never fail. Give follow_up.")
    return model


def groups(models: Mapping[Any, Model], *, shares: Sequence[float] | None = None) -> Model:
    """Several groups, each with its own model, as for Gray's test. Samples get the column ``group``.

    Parameters
    ----------
    models : dict
        Each group's label with its model. All must have the same causes and covariates.
    shares : list of floats, optional
        The groups' relative sizes, such as ``[1, 2]``. They are fixed, not random, and equal by default.

    See Also
    --------
    trial : Groups stated by their risks.
    clustered : Put the subjects into clusters.

    Notes
    -----
    With the `shares` s, a sample of n subjects has this many in group k, up to rounding::

        n sₖ / Σ s

    Examples
    --------
    >>> import crstats as cr
    >>> control = cr.simulate.piecewise({"relapse": 0.3, "death": 0.1}, follow_up=3)
    >>> treated = cr.simulate.piecewise({"relapse": 0.15, "death": 0.1}, follow_up=3)
    >>> trial = cr.simulate.groups({"control": control, "treated": treated}, shares=[1, 2])
    >>> trial.sample(90).data["group"].value_counts().to_dict()
    {'treated': 60, 'control': 30}
    """
    members = list(models.values()) if isinstance(models, Mapping) else []
    if len(members) < 2 or not all(isinstance(model, Model) and not model._groups for model in members):
        raise InputError("models must be a dict of two or more groups, each with a model that has no groups itself.")
    if any(model._clustering for model in members):
        raise InputError("models holds a model with clusters. Form the groups first, and pass them to clustered.")
    if len(units := {model._unit for model in members} - {None}) > 1:
        raise InputError(f"models has the units {listing(sorted(units, key=str))}. State all groups in one unit.")
    labels = _check_labels("models", models, MAX_GROUPS)
    for label, model in zip(labels, members, strict=True):
        if (model.causes, model.covariates) != (members[0].causes, members[0].covariates):
            raise InputError(
                f"Groups {labels[0]!r} and {label!r} differ in their causes or covariates. "
                "Give all groups the same, in the same order."
            )
    sizes = [1] * len(members) if shares is None else as_list(shares)
    if len(sizes) != len(members) or not all(is_finite(size) and size > 0 for size in sizes):
        raise InputError(f"shares={shares!r} must be a list of {len(members)} numbers above 0, one per group.")
    call = f"groups({dict(zip(labels, members, strict=True))!r}" + (
        "" if shares is None else f", shares={as_code(sizes)}"
    )
    arms = tuple(model._arms[0] for model in members)
    parts = tuple(size / math.fsum(sizes) for size in sizes)
    return Model(f"{call})", members[0].causes, arms, labels, parts, next(iter(units), None))


def _censored(
    call: str,
    causes: tuple[Label, ...],
    law: Law,
    rate: float,
    follow_up: float | None,
    share: float | None,
    accrual: float,
) -> Model:
    """Add the censoring to a law, and to the unfinished text of its call."""
    solved = _check_rate("censoring_rate", rate)
    span, end = _check_rate("accrual", accrual), math.inf
    if follow_up is not None:
        end = (_check_rate if span else check_positive)("follow_up", follow_up)
    elif span:
        raise InputError("accrual needs follow_up, the time from the last entry to the end of the study. It may be 0.")
    if share is not None:
        if rate:
            raise InputError("Give censoring_rate or censored_share, not both: each sets the other.")
        solved = _rate_for_share(law, end, span, share)
    options = {"censoring_rate": rate or None, "follow_up": follow_up, "censored_share": share, "accrual": span or None}
    call += "".join(f", {name}={as_code(value)}" for name, value in options.items() if value is not None)
    return Model(f"{call})", causes, (Arm(law, solved, end, span),))


def _rate_for_share(law: Law, follow_up: float, accrual: float, share: float) -> float:
    if not is_finite(share) or not 0 <= share < 1:
        raise InputError(f"censored_share={share!r} must be a number from 0 up to, but not, 1, such as 0.25.")
    least = share_censored(law, 0, follow_up, accrual)
    if share < least - 1e-9:
        raise InputError(
            f"censored_share={share!r} cannot be reached: {100 * least:.3g}% of subjects do not fail within the "
            "follow-up. Raise the share, or lengthen follow_up."
        )
    return (
        0.0 if share < least + 1e-9 else solve_rising(lambda rate: share_censored(law, rate, follow_up, accrual), share)
    )


def _check_rate(name: str, value: Any) -> float:
    if not is_finite(value) or value < 0:
        raise InputError(f"{name}={value!r} must be a finite number, 0 or more.")
    return float(value)


def _hazard_per_period(cause: Label, value: Any, n_periods: int) -> Floats:
    values = value if isinstance(value, list) else [value] * n_periods
    if len(values) != n_periods:
        raise InputError(
            f"hazards[{cause!r}] has {plural(len(values), 'value')}, but breaks makes {plural(n_periods, 'period')}. "
            "Give one number, or one per period."
        )
    return np.array([_check_rate(f"hazards[{cause!r}]", rate) for rate in values])


def _check_labels(argument: str, given: Iterable[Any], limit: int) -> tuple[Label, ...]:
    labels = tuple(map(plain_label, given))
    keys = {label_key(label) for label in labels if isinstance(label, str) or is_finite(label)}
    if len(keys - {""}) < len(labels):
        raise InputError(
            f"{argument} has the labels {listing(labels)}. Use numbers or non-blank text, distinct in any case."
        )
    if len(labels) > limit:
        raise InputError(f"{argument} has {len(labels):,} entries, and the limit is {limit:,}.")
    return labels


def as_code(value: Any) -> str:
    """An argument as code, without NumPy's type names."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {as_code(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(as_code, value))}]" if isinstance(value, list) else repr(plain_label(value))

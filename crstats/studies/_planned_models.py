"""Models stated as a protocol states them: by risks, accrual and follow-up, and by clusters."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from crstats._arguments import MOST_HELD, as_list, check_choice, check_count, is_finite
from crstats._errors import InputError, listing, plural
from crstats._types import Floats, Label
from crstats.data._units import TimeName, check_unit, with_unit
from crstats.display._wording import describe_cause, joined
from crstats.studies._clusters import Clustering, allot
from crstats.studies._model import Model
from crstats.studies._named_models import as_code, groups, piecewise

Risk = float | Iterable[float]
_OF_INTEREST, _COMPETING = "event", "competing"


def from_risks(
    risks: Mapping[Any, Risk],
    *,
    time: float | Iterable[float],
    accrual: float = 0,
    follow_up: float | None = None,
    dropout: float = 0,
    unit: str | None = None,
) -> Model:
    """One group, in which each cause has a stated cumulative incidence at a stated time.

    The cause-specific hazards are constant up to the time, or between the times, and the last ones hold from then on.

    Parameters
    ----------
    risks : dict
        Each cause's label with its risk between 0 and 1: one number, or a list with one per time.
    time : number or list of numbers
        When the risks hold, rising.
    accrual : float
        How long recruitment takes. Subjects enter evenly over this span.
    follow_up : float, optional
        How long the study goes on after the last subject has entered. Left out, it is the last `time`.
    dropout : float
        The share that would be lost to follow-up by the last `time` if nobody failed. Losses have a constant rate.
    unit : str, optional
        The unit of all these times, such as "years". Samples, figures and sentences name it.

    See Also
    --------
    trial : Several groups at once.
    piecewise : The same model, stated by its hazards.

    Notes
    -----
    For the risks Fⱼ at one time t, whose sum is F, the hazard of cause j is::

        λⱼ = −log(1 − F) Fⱼ/(F t)

    With several times, the same holds in each period for those who reach its start without a failure.

    Examples
    --------
    >>> import crstats as cr
    >>> model = cr.simulate.from_risks({"relapse": [0.2, 0.3], "death": [0.04, 0.1]}, time=[1, 2], accrual=3)
    >>> model.incidence(2).round(3)
         cause  time  incidence
    0  relapse   2.0        0.3
    1    death   2.0        0.1
    """
    times, unit = _read_times(time), check_unit(unit)
    if not isinstance(risks, Mapping) or not risks:
        raise InputError(
            f'risks={risks!r} must be a dict of causes and risks, such as {{"relapse": 0.3, "death": 0.1}}.'
        )
    stated = np.array(
        [_read_risk(f"The risk of {listing([cause])}", risk, len(times)) for cause, risk in risks.items()]
    )
    if not 0 < (total := stated[:, -1].sum()) < 1 - 1e-12:
        raise InputError(
            f"The risks of {listing(risks)} add up to {total:g}. The sum must lie above 0 and below 1, since each "
            "subject fails from at most one cause and some stay free of all."
        )
    if not is_finite(dropout) or not 0 <= dropout < 1:
        raise InputError(f"dropout={dropout!r} must be a share from 0 up to, but not, 1, such as 0.05.")
    gains = np.diff(stated, prepend=0)
    all_causes = np.diff(-np.log1p(-stated.sum(axis=0)), prepend=0) / np.diff(times, prepend=0)
    hazards = gains / np.where(gains.any(axis=0), gains.sum(axis=0), 1.0) * all_causes
    model = piecewise(
        dict(zip(risks, hazards.tolist(), strict=True)),
        breaks=times[:-1].tolist(),
        censoring_rate=-math.log1p(-dropout) / times[-1],
        follow_up=times[-1] if follow_up is None else follow_up,
        accrual=accrual,
    )
    given = dict(zip(model.causes, map(_plain, stated), strict=True))
    call = f"from_risks({as_code(given)}, {_design_code(times, accrual, follow_up, dropout, unit)})"
    words = f"The assumed cumulative incidence was {_risk_words(model, times, unit)}."
    return replace(model, _call=call, _unit=unit, _words=(words, *_design_words(model, times, dropout, unit)))


def trial(
    risks: Mapping[Any, Risk | Mapping[Any, Risk]],
    *,
    time: float | Iterable[float],
    competing: Risk | Mapping[Any, Risk] | None = None,
    accrual: float = 0,
    follow_up: float | None = None,
    dropout: float = 0,
    shares: Sequence[float] | None = None,
    unit: str | None = None,
) -> Model:
    """A trial such as "30% against 20% at two years, with 10% competing". Samples get the column ``group``.

    Its first cause is the one of interest: `power` and `sample_size` give it to a test that takes ``cause``, and
    `sample_size` picks its p-value from several.

    Parameters
    ----------
    risks : dict
        Each group's label with its cumulative incidence of the cause "event". To name the causes yourself, give
        each group a dict of causes and risks, as for `from_risks`.
    time : number or list of numbers
        When the risks hold. With several times, each risk is a list.
    competing : number or dict, optional
        The cumulative incidence of the cause "competing", in all groups or in each.
    accrual, follow_up, dropout, unit
        As in `from_risks`.
    shares : list of floats, optional
        As in `groups`.

    See Also
    --------
    from_risks : One group.
    clustered : Put the subjects into clusters.
    crstats.sample_size : The number of subjects that the trial needs.

    Notes
    -----
    In a group with the risks Fⱼ at the time t, whose sum is F, the hazard of cause j is constant::

        λⱼ = −log(1 − F) Fⱼ/(F t)

    The risks are those that would be seen, in the presence of each other. With the same competing risk in both
    groups, the one with fewer events keeps more subjects at risk, and so has a slightly lower competing hazard.

    Examples
    --------
    >>> import crstats as cr
    >>> model = cr.simulate.trial({"control": 0.3, "treated": 0.2}, competing=0.1, time=2, accrual=2, follow_up=1)
    >>> model.incidence(2).round(3)
         group      cause  time  incidence
    0  control      event   2.0        0.3
    1  control  competing   2.0        0.1
    2  treated      event   2.0        0.2
    3  treated  competing   2.0        0.1
    """
    if not isinstance(risks, Mapping) or len(risks) < 2:
        raise InputError(
            f'risks={risks!r} must be a dict of two or more groups and risks, such as {{"old": 0.3, "new": 0.2}}.'
        )
    named = [isinstance(risk, Mapping) for risk in risks.values()]
    if any(named) and (not all(named) or competing is not None):
        raise InputError("Give every group a dict of all its causes, or give each one risk and the rest in competing=.")
    rivals = competing if isinstance(competing, Mapping) else dict.fromkeys(risks, competing)
    if set(rivals) != set(risks):
        raise InputError(
            f"competing has the groups {listing(rivals) or 'none'}. Give one risk for each of {listing(risks)}."
        )
    times = _read_times(time)
    members: dict[Label, Model] = {}
    for group, risk in risks.items():
        own: Any = risk if isinstance(risk, Mapping) else {_OF_INTEREST: risk}
        own = own if competing is None else {**own, _COMPETING: rivals[group]}
        if members and set(order := next(iter(members.values())).causes) == set(own):
            own = {cause: own[cause] for cause in order}
        members[group] = from_risks(own, time=times, accrual=accrual, follow_up=follow_up, dropout=dropout, unit=unit)
    model, first = groups(members, shares=shares), next(iter(members.values()))
    arms = dict(zip(model._groups, members.values(), strict=True))
    given: dict[Label, Any] = {
        group: dict(zip(model.causes, map(_plain, _stated(arm, times)), strict=True)) for group, arm in arms.items()
    }
    call = f"trial({as_code(given)}, {_design_code(times, accrual, follow_up, dropout, first._unit)}"
    call += ")" if shares is None else f", shares={as_code(as_list(shares))})"
    each = "; ".join(
        f"in group {listing([group])}, {_risk_words(arm, times, first._unit)}" for group, arm in arms.items()
    )
    ratio = "of equal size" if shares is None else f"in the ratio {':'.join(f'{share:g}' for share in as_list(shares))}"
    words = (f"The groups were {ratio}, and the assumed cumulative incidence was, {each}.", *first._words[1:])
    return replace(model, _call=call, _words=words, _of_interest=model.causes[0])


def clustered(
    model: Model,
    *,
    icc: float,
    size: int | None = None,
    n_clusters: int | None = None,
    randomized: Literal["subjects", "clusters"] | None = None,
) -> Model:
    """The same model with subjects in clusters, such as centres. Samples declare their column ``cluster``.

    The true incidences stay as they are. `power` and `sample_size` pass the clusters on to the test, which allows
    for them or refuses.

    Parameters
    ----------
    model : Model
    icc : float
        The intracluster correlation, from 0 up to but not 1, between two subjects of one group in one cluster. It
        holds for failure from any cause by any time, and for numeric covariates. Censoring stays independent.
    size : int, optional
        The subjects per cluster, so that a larger sample has more clusters. Where they do not divide evenly, the
        clusters are a little smaller.
    n_clusters : int, optional
        Instead of `size`: the number of clusters, which grow with the sample.
    randomized : {"subjects", "clusters"}, optional
        Needed if the model has groups: whether each cluster holds all groups, or belongs whole to one.

    See Also
    --------
    trial : A model with groups.
    crstats.power : The power, and the level, with these clusters.

    Notes
    -----
    Each cluster draws its own law of outcomes from a Dirichlet process around the model's. The clusters' risks then
    follow a beta law, and the variance of a mean grows by the factor::

        1 + (size − 1) icc

    Examples
    --------
    >>> import crstats as cr
    >>> model = cr.simulate.trial({"control": 0.3, "treated": 0.2}, competing=0.1, time=2)
    >>> cr.simulate.clustered(model, icc=0.05, size=20, randomized="clusters").sample(400).n_clusters
    20
    """
    if not isinstance(model, Model) or model._clustering is not None:
        raise InputError("model must be a model from crstats.simulate that has no clusters yet.")
    if not is_finite(icc) or not 0 <= icc < 1:
        raise InputError(f"icc={icc!r} must be a correlation from 0 up to, but not, 1, such as 0.05.")
    if (size is None) == (n_clusters is None):
        raise InputError("Give either size, the subjects per cluster, or n_clusters. The sample size sets the other.")
    size = None if size is None else check_count("size", size, 2, MOST_HELD // 2)
    number = None if n_clusters is None else check_count("n_clusters", n_clusters, 2, MOST_HELD)
    if randomized is not None:
        check_choice("randomized", randomized, ("subjects", "clusters"))
    if (randomized is None) == bool(model._groups):
        raise InputError(
            'Say what is given to the groups: randomized="subjects" within each cluster, or whole "clusters". '
            "The power differs greatly."
            if model._groups
            else "This model has no groups. Leave out randomized=."
        )
    if number and randomized == "clusters" and allot(number, model._shares).min() < 2:
        raise InputError(f"n_clusters={number} leaves a group with fewer than two clusters. Raise it.")
    options = {"icc": icc, "size": size, "n_clusters": number, "randomized": randomized}
    layout = plural(number, "cluster") if number else f"clusters of {size:,}"
    how = {"subjects": ", each holding all groups", "clusters": ", each given whole to one group", None: ""}[randomized]
    words = f"Subjects came in {layout}{how}, with an intracluster correlation of {icc:g}."
    return replace(
        model,
        _call=f"clustered({model!r}, {_keywords(options)})",
        _words=(*model._description(), words),
        _clustering=Clustering(float(icc), size, number, randomized == "clusters"),
    )


def _read_times(time: Any) -> Floats:
    times = as_list(time)
    if not times or not all(map(is_finite, times)) or not np.all(np.diff([0.0, *map(float, times)]) > 0):
        raise InputError(f"time={time!r} must be a finite time above 0, or several in rising order.")
    return np.array(times, dtype=float)


def _read_risk(name: str, risk: Any, n_times: int) -> list[float]:
    values = as_list(risk)
    if not values or not all(is_finite(value) and 0 <= value < 1 for value in values):
        raise InputError(f"{name} is {risk!r}. It must lie from 0 up to, but not, 1: write 30% as 0.3.")
    if len(values) != n_times:
        raise InputError(f"{name} has {plural(len(values), 'value')} for {plural(n_times, 'time')}. Give one per time.")
    if np.any(np.diff(values) < 0):
        raise InputError(f"{name} falls over time. Give the cumulative incidence by each time, which cannot fall.")
    return [float(value) for value in values]


def _stated(model: Model, times: Floats) -> Floats:
    """The risks that a model was given, causes × times, without the rounding of the way through its hazards."""
    return model._arms[0].law.incidence(times).round(12)


def _plain(values: Floats) -> Any:
    return values.tolist() if len(values) > 1 else values.item()


def _keywords(options: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={as_code(value)}" for name, value in options.items() if value is not None)


def _design_code(times: Floats, accrual: float, follow_up: float | None, dropout: float, unit: str | None) -> str:
    options = {"accrual": accrual or None, "follow_up": follow_up, "dropout": dropout or None, "unit": unit}
    return _keywords({"time": _plain(times)} | options)


def _risk_words(model: Model, times: Floats, unit: str | None) -> str:
    return ", and ".join(
        joined(f"{100 * risk:g}% for {describe_cause(cause)}" for cause, risk in zip(model.causes, risks, strict=True))
        + f" by {with_unit(TimeName.of('time', unit), time)}"
        for time, risks in zip(times, _stated(model, times).T, strict=True)
    )


def _design_words(model: Model, times: Floats, dropout: float, unit: str | None) -> list[str]:
    def span(length: float) -> str:
        return with_unit(TimeName.of("time", unit or ("unit of time" if length == 1 else "units of time")), length)

    arm = model._arms[0]
    hazards = f"The cause-specific hazards were constant{' between these times' * (len(times) > 1)}."
    design = f"Each subject was followed for up to {span(arm.follow_up)}"
    if arm.accrual:
        further = f"for a further {span(arm.follow_up)}" if arm.follow_up else "until the last had entered"
        design = f"Subjects entered evenly over {span(arm.accrual)} and were followed {further}"
    losses = f"losses to follow-up at a constant rate of {100 * dropout:g}% in {span(times[-1])}"
    return [hazards, f"{design}, with {losses if dropout else 'no losses to follow-up'}."]

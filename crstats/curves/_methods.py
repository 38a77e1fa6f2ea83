"""The phrases and Methods sentences that the curves share."""

from collections.abc import Sequence

from crstats._types import Label
from crstats.data._sampling import Sampling
from crstats.data._units import SECONDS, unit_of
from crstats.display._references import cite, source
from crstats.display._wording import describe_cause

GREENWOOD = source(
    "Greenwood, M.",
    1926,
    "The natural duration of cancer. Reports on Public Health and Medical Subjects 33, 1–26.",
)
KISH = source("Kish, L.", 1965, "Survey Sampling. New York: Wiley.")


def is_surveyed(sampling: Sampling) -> bool:
    shared = sampling.unknown is not None and sampling.unknown.terms is not None
    return sampling.weights is not None or sampling.cluster is not None or shared


def within_groups(by: tuple[object, ...]) -> str:
    return f" within each group of {' and '.join(map(str, by))}" if by else ""


def describe_causes(causes: Sequence[Label], conjunction: str, most: int | None = 6) -> str:
    """Such as "'a', 'b' or 'c'". Those beyond ``most`` are counted."""
    names = list(map(describe_cause, causes))
    if most is not None and len(names) > most + 1:
        names[most:] = [f"{len(names) - most:,} other causes"]
    return f"{', '.join(names[:-1])} {conjunction} {names[-1]}" if len(names) > 1 else names[0]


def three_digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.95 else f"{value:.3g}"


def describe_duration(time_name: str, length: float) -> str:
    """An estimated length of time: "5.24 years", or the bare number if no unit is declared."""
    number, unit = three_digits(length), unit_of(time_name)
    return number if unit is None else f"{number} {unit[:-1] if number == '1' and unit in SECONDS else unit}"


def scale_of(time_name: str, *, with_unit: bool = True) -> str:
    """Such as " (months)", or nothing for a name like "time". Numbers that carry a declared unit go without."""
    silent = time_name.casefold() in ("t", "time") or (unit_of(time_name) and not with_unit)
    return "" if silent else f" ({time_name})"


def person_time(time_name: str, amount: float | None = None) -> str:
    """Such as "250 person-years", or without an amount what follows "per": "person-year"."""
    unit = unit_of(time_name)
    if amount is None:
        return f"person-{str(unit)[:-1]}" if unit in SECONDS else f"subject and unit of time{f' ({unit})' * bool(unit)}"
    number = three_digits(amount)
    return f"{number} person-{unit}" if unit in SECONDS else f"{number} units of person-time{scale_of(time_name)}"


def sandwich_methods(sampling: Sampling, *, grouped: bool) -> list[str]:
    """On the variance from each subject's influence, and on the law of the limits."""
    sentence = "Standard errors were robust (infinitesimal jackknife)"
    if sampling.cluster is None:
        return [f"{sentence}."]
    return [
        f"{sentence}, with the influence summed within clusters.",
        f"Limits allowed for the number of clusters C{' in each group' * grouped}, by a t distribution with C − 1 "
        f"degrees of freedom and a factor C/(C − 1) on the variance, where uneven clusters counted as "
        f"fewer {cite(KISH)}.",
    ]

"""Units of time: declaring one, converting between them, and naming the time axis."""

from typing import Any

from crstats._errors import InputError, listing, suggestion
from crstats._types import Floats
from crstats.io.readers._stored import DAY

# A year is 365.25 days and a month a twelfth of that, so that equal spans give equal times.
SECONDS = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3_600,
    "days": DAY,
    "weeks": 7 * DAY,
    "months": 365.25 * DAY / 12,
    "years": 365.25 * DAY,
}


class TimeName(str):
    """What results call time: its unit if one is declared, and otherwise its column."""

    unit: str | None = None

    @classmethod
    def of(cls, column: object, unit: str | None) -> "TimeName":
        name = cls(unit or column)
        name.unit = unit
        return name


def unit_of(time_name: str) -> str | None:
    return getattr(time_name, "unit", None)


def with_unit(time_name: str, time: float) -> str:
    """Such as "5 years" or "1 year", or "time 5" if no unit is declared."""
    number, unit = f"{time:{'.0f' if 1e6 <= time < 1e15 else 'g'}}", unit_of(time_name)
    if unit is None:
        return f"time {number}"
    return f"{number} {unit[:-1] if number == '1' and unit in SECONDS else unit}"


def check_unit(unit: Any) -> str | None:
    """Any word may be a unit, such as "km" or "cycles". Those of time get their usual spelling."""
    if unit is None:
        return None
    if not isinstance(unit, str) or not unit.strip() or not unit.isprintable():
        raise InputError(f'unit={unit!r} must be a word such as "days", "years" or "km".')
    plain = unit.strip().casefold().removesuffix("s") + "s"
    return plain if plain in SECONDS else unit.strip()


def check_conversion(source: str | None, target: Any) -> tuple[str, str]:
    if source is None:
        raise InputError(
            'The sample has no unit to convert from. Declare it when you build the sample, as in unit="days".'
        )
    target = check_unit(target)
    for unit in (source, target):
        if target is None or (unit not in SECONDS and source != target):
            raise InputError(
                f"in_units cannot convert {listing([source])} to {listing([target])}.{suggestion(unit, SECONDS)} "
                f"It knows {listing(SECONDS)}. For other units, rescale the column yourself."
            )
    return source, str(target)


def convert(times: Floats, source: str, target: str) -> Floats:
    """Multiplying before dividing keeps round times round: 60 months are exactly 5 years."""
    return times * SECONDS[source] / SECONDS[target]

"""Controls in which a share is typed as a percentage."""

from crwidgets._columns import round_to
from crwidgets._form import Form
from crwidgets._settings.values import Numbers

_DIGITS = 12  # enough for any typed number, and few enough that 7% is not 7.000000000000001%


def _as_percentage(share: float) -> float:
    return round_to(100 * share, _DIGITS)


def _as_share(percentage: float) -> float:
    return round_to(percentage / 100, _DIGITS)


def ask_percentage(form: Form, key: str, label: str, share: float | None, *, empty: str = "") -> None:
    form.number(
        key,
        f"{label} (%)",
        empty=empty,
        value=None if share is None else _as_percentage(share),
        store=lambda new: {key: None if new is None else _as_share(new)},
    )


def ask_percentages(form: Form, key: str, label: str, shares: Numbers, *, empty: str = "") -> None:
    form.numbers(
        key,
        f"{label} (%)",
        empty=empty,
        value=tuple(map(_as_percentage, shares)),
        store=lambda new: {key: tuple(map(_as_share, new))},
    )

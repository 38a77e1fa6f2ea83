"""Labels that know the codes which stood for them in a labelled file."""

from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

from crstats._types import Label

Codes = Mapping[Label, Any]


class _CodedLabels(tuple[Label, ...]):
    """The codes ride on the tuple, so that its members stay plain values in every table. ``listing`` shows them."""

    file_codes: Codes = MappingProxyType({})


def with_codes(labels: Iterable[Label], codes: Codes) -> tuple[Label, ...]:
    """The labels as a tuple. ``codes`` covers their whole column, so it may name other labels too."""
    if not codes:
        return tuple(labels)
    coded = _CodedLabels(labels)
    coded.file_codes = codes
    return coded


def codes_of(labels: Iterable[object]) -> Codes:
    return labels.file_codes if isinstance(labels, _CodedLabels) else {}


def take_labels(labels: Sequence[Label], positions: Iterable[int]) -> tuple[Label, ...]:
    """Some of the labels, still with their codes."""
    return with_codes((labels[position] for position in positions), codes_of(labels))

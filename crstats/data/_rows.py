"""The checked rows of a sample as arrays in time order: what every method computes from."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from crstats._arguments import is_finite
from crstats._blocks import taken
from crstats._cached import cached_property
from crstats._errors import InputError, UndefinedError
from crstats._resampling import map_on_threads
from crstats._types import Floats, Integers, Mask
from crstats.data._shares import Sharing

ROUNDING = 1e-13  # relative; a difference of two ages loses about two of a float's sixteen digits
_FEW_PARTS = 8
_TIMES_TRIED = 200
ROWS_WORTH_THREADS = 400_000


@dataclass(frozen=True)
class Rows:
    """Rows sorted by ``time``. Tied rows keep their input order, on which no result may depend."""

    time: Floats
    status: Integers  # 0 if censored, else 1 + the position of the cause
    position: Integers  # in the user's table
    entry: Floats | None = None  # at risk on (entry, time]; None is at risk from time 0, inclusive
    counts: Floats | None = None  # whole numbers above 0
    subject: Integers | None = None  # codes of the id column
    weight: Floats | None = None  # sampling weights above 0, with mean 1 in the whole sample
    cluster: Integers | None = None  # codes, in the order of the labels
    # Once failures of unknown cause are split, their pieces follow one another, and ``weight`` includes their shares.
    piece: Integers | None = None  # the position in ``sharing``, or −1 for an ordinary row
    source: Integers | None = None  # the row that was split. As a code of units, it keeps them in time order
    sharing: Sharing | None = None

    def __len__(self) -> int:
        return len(self.time)

    @property
    def surveyed(self) -> bool:
        """Whether there are weights or clusters, so that variances must be sandwiches."""
        return self.weight is not None or self.cluster is not None

    @cached_property
    def mass(self) -> Floats | None:
        """What each row adds to an estimate: its counts times its weight. None stands for 1."""
        if self.weight is None or self.counts is None:
            return self.counts if self.weight is None else self.weight
        return self.counts * self.weight

    @cached_property
    def pieces(self) -> Integers:
        """The rows that are pieces of a failure of unknown cause."""
        return np.empty(0, dtype=np.intp) if self.piece is None else np.flatnonzero(self.piece >= 0)

    @cached_property
    def spare(self) -> Integers:
        """The pieces but for the first of each failure."""
        if self.piece is None or self.sharing is None:
            return self.pieces
        return self.pieces[~self.sharing.lead.take(self.piece.take(self.pieces))]

    @cached_property
    def heads(self) -> Floats | None:
        """How many subjects each row stands for, a piece with its share of them. None stands for 1."""
        if self.piece is None or self.sharing is None:
            return self.counts
        shares = np.append(self.sharing.share, 1.0).take(self.piece)
        return shares if self.counts is None else shares * self.counts

    @property
    def whole(self) -> "Rows":
        """With the pieces joined again, under a status of their own. Rows that cached themselves would not be freed."""
        return self if self.piece is None or self.sharing is None or self.weight is None else self._joined

    @cached_property
    def _joined(self) -> "Rows":
        assert self.piece is not None and self.sharing is not None and self.weight is not None
        weight, status = self.weight.copy(), self.status.copy()
        weight[self.pieces] /= self.sharing.share.take(self.piece.take(self.pieces))
        status[self.pieces] = self.sharing.unknown_status
        plain = replace(
            self, status=status, weight=None if (weight == 1).all() else weight, piece=None, source=None, sharing=None
        )
        return plain.take(self._without_spare())

    def _without_spare(self) -> Mask:
        kept = np.ones(len(self), dtype=bool)
        kept[self.spare] = False
        return kept

    @cached_property
    def n_clusters(self) -> int:
        """0 without clusters."""
        return 0 if self.cluster is None else int(np.count_nonzero(np.bincount(self.cluster)))

    @cached_property
    def n_effective(self) -> float:
        """Kish's effective number of subjects, (Σw)²/Σw², from the weight at which each subject starts."""
        if self.sharing is not None:
            return self.whole.n_effective
        if self.weight is None or self.mass is None:
            return float(self.n)
        weight, mass = self.per_subject(self.weight), self.per_subject(self.mass)
        return float(mass.sum() ** 2 / (mass @ weight))

    def per_subject(self, values: Floats) -> Floats:
        """The values of the row with which each subject starts."""
        return np.delete(values, self.successive[1])

    def take(self, which: Mask | Integers) -> "Rows":
        """The rows picked by a mask, or by positions that keep the time order."""
        picked: Any = which.nonzero()[0] if which.dtype == bool else which
        arrays = {name: taken(array, picked) for name in _ARRAYS if (array := getattr(self, name)) is not None}
        return Rows(**arrays, sharing=self.sharing)

    def split(self, codes: Integers, n_parts: int) -> list["Rows"]:
        """The rows with each code. Codes of a small type sort fastest."""
        if n_parts == 1:
            return [self]
        parts = self._split(codes, n_parts)
        if self.whole is not self:  # quicker than joining the pieces of each part
            for part, whole in zip(parts, self.whole.split(codes[self._without_spare()], n_parts), strict=True):
                vars(part)["_joined"] = whole
        return parts

    def _split(self, codes: Integers, n_parts: int) -> list["Rows"]:
        each = map_on_threads if len(self) >= ROWS_WORTH_THREADS else map
        return list(each(self.take, members(codes, n_parts)))

    def total(self, which: Mask | None = None) -> int:
        """How many rows, each taken ``counts`` times. The pieces of a failure are one row."""
        if self.sharing is not None:
            which = self._without_spare() if which is None else self._without_spare() & which
        if self.counts is None:
            return len(self) if which is None else int(np.count_nonzero(which))
        return int(self.counts.sum() if which is None else self.counts[which].sum())

    def failures(self, n_causes: int) -> Integers:
        """How many are known to fail from each cause."""
        if self.whole.counts is None and n_causes <= _FEW_PARTS:
            return np.array([np.count_nonzero(self.whole.status == at + 1) for at in range(n_causes)], dtype=np.int64)
        return np.bincount(self.whole.status, self.whole.counts, n_causes + 1)[1 : n_causes + 1].astype(np.int64)

    @cached_property
    def successive(self) -> tuple[Integers, Integers]:
        """The positions (earlier, later) of each two rows that follow one another within a subject."""
        if self.subject is None:
            return np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp)
        order = np.argsort(self.subject, kind="stable")
        order = order[self._without_spare().take(order)] if len(self.spare) else order
        same = self.subject[order[1:]] == self.subject[order[:-1]]
        return order[:-1][same], order[1:][same]

    def change_within_subjects(self, codes: Integers) -> bool:
        earlier, later = self.successive
        return len(later) > 0 and bool((codes[earlier] != codes[later]).any())

    @cached_property
    def continued(self) -> Mask:
        """Rows that end only because the subject's next row starts there. They are no censorings."""
        earlier, later = self.successive
        continued = np.zeros(len(self), dtype=bool)
        if self.entry is not None:
            continued[earlier] = self.entry[later] == self.time[earlier]
        return continued

    @cached_property
    def delayed(self) -> bool:
        """Whether some rows enter later than others. One time of entry for all, as after a landmark, is no delay."""
        return self.entry is not None and bool(self.entry.min() < self.entry.max())

    @cached_property
    def n(self) -> int:
        """The number of subjects."""
        later = self.successive[1]
        return self.total() - (len(later) if self.counts is None else int(self.counts[later].sum()))


_ARRAYS = [field.name for field in fields(Rows) if field.name != "sharing"]


def members(codes: Integers, n_parts: int) -> list[Integers]:
    """The positions of each code, in their order."""
    if n_parts <= _FEW_PARTS:
        return [(codes == code).nonzero()[0] for code in range(n_parts)]
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.searchsorted(codes.take(order), np.arange(1, n_parts, dtype=codes.dtype)))


def after_landmark(rows: Rows, time: Any) -> Rows:
    """The rows that end after the time, entering no earlier than it."""
    if not is_finite(time) or time < 0:
        raise InputError(f"landmark takes one time, a number from 0 up in the sample's unit, not {time!r}.")
    time = float(time)
    later = rows.take(rows.time > time * (1 + ROUNDING))
    if len(later) == 0:
        raise UndefinedError(
            f"Nobody is followed beyond the landmark {time:g}: the last time is {rows.time[-1]:g}. "
            "Choose an earlier time, in the sample's unit."
        )
    entry = np.zeros(len(later)) if later.entry is None else later.entry
    return replace(later, entry=np.where(entry > time * (1 + ROUNDING), entry, time))


def in_time_order(arrays: dict[str, Any], keep: Mask) -> Rows:
    time = arrays["time"]
    if np.count_nonzero(keep) == len(keep):
        position, time = sort_times(time)
    else:
        kept = np.flatnonzero(keep)
        order, time = sort_times(time[kept])
        position = kept[order]
    others = {name: array.take(position) for name, array in arrays.items() if name != "time"}
    return Rows(time=time, position=position, **others)


def sort_times(time: Floats) -> tuple[Integers, Floats]:
    """The stable order of non-negative times, and the times in that order.

    A rough order is far quicker to find than argsort's, and few times are then left to put right.
    """
    tried = time[:: 1 + len(time) // _TIMES_TRIED].tolist()
    if 1 < len(set(tried)) <= len(tried) / 2 and (last := time.max()) < np.inf:
        # So few distinct times mostly differ in 16 bits, which NumPy sorts by counting.
        order = (time / last * 65535).astype(np.uint16).argsort(kind="stable")
    else:
        # Such floats sort as their bits do, so a plain sort serves once the lowest bits hold the row number.
        low_bits = (1 << len(time).bit_length()) - 1
        order = time.view(np.int64) & ((1 << 63) - 1 ^ low_bits)  # also clears the sign of −0.0
        order |= np.arange(len(time))
        order.sort()
        order &= low_bits
    ordered = time.take(order)
    if np.count_nonzero(ordered[1:] < ordered[:-1]):
        repair = np.argsort(ordered, kind="stable")
        moved = np.flatnonzero(repair != np.arange(len(time)))
        order[moved], ordered[moved] = order[repair[moved]], ordered[repair[moved]]
    return order, ordered

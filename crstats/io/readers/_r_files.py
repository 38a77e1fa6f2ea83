"""R's RDS and RData files. rdata parses them, and only the chosen data frame is converted."""

from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RObject, RObjectType

from crstats.io._labels import plain_label
from crstats.io._reading import Reading
from crstats.io.readers._r_parser import REMEDY, parse_r
from crstats.io.readers._stored import DAY, durations, in_zone, instants, whole_numbers

_SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": DAY, "weeks": 7 * DAY}
_ATOMIC = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)
# The numbers of any other class may not be what R shows: those of a lubridate Period are only its seconds.
_UNDERSTOOD = {
    *("factor", "Date", "POSIXct", "difftime", "Duration", "ITime", "integer64", "haven_labelled", "labelled_spss"),
    *("numeric", "double", "integer", "logical", "matrix", "array", "table", "ts", "Surv", "units", "impute"),
}
_WRAPPERS = ("AsIs", "labelled", "avector")


def list_objects(content: bytes, kind: str, reading: Reading) -> list[str]:
    with reading.parsing("R file", REMEDY):
        return [name for name in _Workspace(content, kind, reading).tables if name]


def read_r(content: bytes, kind: str, reading: Reading) -> pd.DataFrame:
    with reading.parsing("R file", REMEDY):
        workspace = _Workspace(content, kind, reading)
        if not workspace.tables:
            raise reading.refusal(f"holds no data frame: convert the data with as.data.frame, and {REMEDY}.")
        name = "" if "" in workspace.tables else reading.choose(list(workspace.tables), "name", "data frame")
        return workspace.as_frame(workspace.tables[name])


def _resolved(item: RObject) -> RObject:
    return item.referenced_object or item


def _pairs(item: RObject | None) -> dict[str, RObject]:
    """A list of tagged values, as R stores attributes and workspaces."""
    pairs = {}
    while item is not None and item.info.type is RObjectType.LIST:
        if item.tag is not None:
            pairs[_resolved(item.tag).value.value.decode(errors="replace")] = _resolved(item.value[0])
        item = item.value[1]
    return pairs


class _Workspace:
    def __init__(self, content: bytes, kind: str, reading: Reading) -> None:
        self.reading = reading
        self.n_expanded = 0
        compact = {
            b"compact_intseq": lambda state: self._sequence(state, b"compact_intseq"),
            b"compact_realseq": lambda state: self._sequence(state, b"compact_realseq"),
            # Numbers that R has yet to turn into text. As labels they mean the same, and NA stays missing.
            b"deferred_string": DEFAULT_ALTREP_MAP[b"wrap_real"],
        }
        parsed = parse_r(content, {**DEFAULT_ALTREP_MAP, **compact}, reading)
        self.encoding = reading.encoding or parsed.extra.encoding or "utf-8"
        self.tables: dict[str, RObject] = {}
        self._collect(_pairs(parsed.object) if kind == "rdata" else {"": parsed.object})

    def _sequence(self, state: RObject, kind: bytes) -> Any:
        """R stores 1:n in a few bytes, whatever n is."""
        self.n_expanded += int(state.value[0])
        self.reading.check_shape(self.n_expanded, 1)
        return DEFAULT_ALTREP_MAP[kind](state)

    def _collect(self, objects: dict[str, RObject]) -> None:
        for name, item in objects.items():
            attributes = _pairs(item.attributes)
            classes = self._texts(attributes.get("class"))
            if (item.info.type is RObjectType.VEC and "data.frame" in classes) or (
                item.info.type in _ATOMIC and not classes and self._matrix_names(attributes)
            ):
                self.tables[name] = item
            elif item.info.type is RObjectType.VEC and not classes:
                keys = self._texts(attributes.get("names")) or [None] * len(item.value)
                paths = [f"{name}${key or number}".lstrip("$") for number, key in enumerate(keys, 1)]
                self._collect(dict(zip(paths, item.value, strict=True)))

    def _matrix_names(self, attributes: dict[str, RObject]) -> list[Any]:
        dimensions = attributes.get("dimnames")
        return self._texts(dimensions.value[1]) if dimensions is not None and len(dimensions.value) == 2 else []

    def _texts(self, vector: RObject | None) -> list[Any]:
        if vector is None or vector.value is None:
            return []
        if vector.info.type is not RObjectType.STR:
            return [None if np.isnan(value) else str(plain_label(value)) for value in _floats(vector)]
        return [None if item.value is None else self._decode(item) for item in vector.value]

    def _decode(self, item: RObject) -> str:
        marks = item.info.gp
        marked = "utf-8" if marks & CharFlags.UTF8 else "cp1252" if marks & CharFlags.LATIN1 else self.encoding
        return self.reading.decode(item.value, marked)

    def as_frame(self, table: RObject) -> pd.DataFrame:
        columns = self._columns("", table)
        self.reading.check_shape(0, len(columns))
        if len({len(column) for column in columns}) != 1:
            raise self.reading.refusal("holds a data frame with no columns, or with columns of unequal length.")
        return pd.concat(columns, axis=1)

    def _columns(self, name: str, item: RObject) -> list[pd.Series]:
        """A column; or several, for a data frame or a matrix such as a Surv object."""
        attributes = _pairs(item.attributes)
        classes = [kind for kind in self._texts(attributes.get("class")) if kind not in _WRAPPERS]
        prefix = f"{name}." if name else ""
        if "data.frame" in classes:
            self.reading.check_shape(0, len(item.value))
            members = zip(self._texts(attributes.get("names")), item.value, strict=True)
            return [column for key, member in members for column in self._columns(f"{prefix}{key}", member)]
        understood = not classes or item.info.type is RObjectType.STR or _UNDERSTOOD.intersection(classes)
        if item.info.type not in _ATOMIC or not understood:
            stored = {RObjectType.CPLX: "complex", RObjectType.RAW: "raw"}.get(item.info.type, "list")
            self.reading.left_out[name] = classes[0] if classes else stored
            return []
        values = self._vector(name, item, attributes, classes)
        if "dim" not in attributes or (len(values) == attributes["dim"].value[0] and name):
            return [values]
        n_rows = int(attributes["dim"].value[0])
        keys = self._matrix_names(attributes) or range(1, len(values) // n_rows + 1)
        return [
            values.iloc[position * n_rows : (position + 1) * n_rows].reset_index(drop=True).rename(f"{prefix}{key}")
            for position, key in enumerate(keys)
        ]

    def _vector(self, name: str, item: RObject, attributes: dict[str, RObject], classes: list[str]) -> pd.Series:
        values: Any
        if item.info.type is RObjectType.STR:
            values = np.array([np.nan if text is None else text for text in self._texts(item)], dtype=object)
        elif "factor" in classes:
            # A level can itself be NA, or be listed twice.
            recode, levels = pd.factorize(np.array(self._texts(attributes["levels"]), dtype=object))
            codes = np.append(-1, recode).take(np.ma.filled(item.value, 0))
            values = pd.Categorical.from_codes(codes, levels.tolist(), ordered="ordered" in classes)
        elif "Date" in classes:
            values = instants(_floats(item) * DAY)
        elif "POSIXct" in classes:
            values = in_zone(instants(_floats(item)), next(iter(self._texts(attributes.get("tzone"))), None))
        elif {"difftime", "Duration", "ITime"}.intersection(classes):
            values = durations(_floats(item) * _SECONDS[next(iter(self._texts(attributes.get("units"))), "secs")])
        elif "integer64" in classes:
            bits = np.asarray(item.value).view(np.int64)
            values = whole_numbers(bits, bits == np.iinfo(np.int64).min)
        elif item.info.type is RObjectType.REAL or np.ma.is_masked(item.value):
            values = pd.array(_floats(item), dtype="boolean") if item.info.type is RObjectType.LGL else _floats(item)
        else:
            values = np.asarray(item.value, dtype=bool if item.info.type is RObjectType.LGL else np.int64)
        column = pd.Series(values, name=name)
        if "label" in attributes and attributes["label"].info.type is RObjectType.STR:
            self.reading.variable_labels[name] = next(iter(self._texts(attributes["label"])), None)
        if "factor" in classes or column.dtype.kind in "mM":
            return column
        # As the package haven keeps what it read from Stata, SPSS or SAS.
        if (marked := attributes.get("na_values")) is not None:
            column = column.mask(column.isin(self._texts(marked) if column.dtype.kind == "O" else _floats(marked)))
        if "na_range" in attributes:
            column = column.mask(column.between(*_floats(attributes["na_range"])))
        if (marked := attributes.get("labels")) is not None and marked.info.type in _ATOMIC:
            labels = self._texts(_pairs(marked.attributes).get("names"))
            self.reading.meanings[name] = dict(zip(self._texts(marked), labels, strict=False))
        return column


def _floats(vector: RObject) -> Any:
    numbers = np.ma.filled(np.ma.asarray(vector.value).astype(float), np.nan)
    return np.where(np.isnan(numbers), np.nan, numbers)  # R's NA is a signalling NaN, on which NumPy warns

"""Formats that declare their columns' types: Parquet, Stata, SPSS and SAS."""

import importlib
import io
import re
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd
from pandas.io.stata import StataReader

from crstats.io._frames import from_arrow
from crstats.io._reading import Reading, optional_reader
from crstats.io.readers._stored import DAY, durations, instants

# The names of formats, the seconds in their unit, and the day that they count from unless they are durations.
_SPSS_TIMES = [("[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS", 1, "1582-10-14"), ("[DM]?TIME", 1, None)]
_SAS_TIMES = [
    (
        "DATE|DAY|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|NENGO|MINGUO|H(EB)?DATE"
        "|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(WEEK|WORD)DAT[EX]|WEEKDAY|(YY)?WEEK[UVW]"
        "|(B|E|IS)8601DA|NLDATE[A-Z]*|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)",
        DAY,
        "1960-01-01",
    ),
    (
        "DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(B|E|IS)8601(D[NTXZ]|LX)|NLDATM[A-Z]*|[A-Z]{3}DFDT",
        1,
        "1960-01-01",
    ),
    ("TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(B|E|IS)8601(T[MXZ]|LZ)|NLTIM(E|AP)", 1, None),
]
_READSTAT = {
    "spss": ("SPSS file", "read_sav"),
    "sas": ("SAS file", "read_sas7bdat"),
    "xport": ("SAS transport file", "read_xport"),
}


def read_parquet(content: bytes, reading: Reading) -> pd.DataFrame:
    parquet = optional_reader("pyarrow.parquet", "a Parquet file")
    with suppress(ImportError):  # without these, pandas' periods would be read as their serial numbers
        importlib.import_module("pandas.core.arrays.arrow.extension_types")
    with reading.parsing("Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(content))
        groups = [file.metadata.row_group(group) for group in range(file.metadata.num_row_groups)]
        reading.check_shape(sum(group.num_rows for group in groups), file.metadata.num_columns)
        reading.check_bytes(sum(group.total_byte_size for group in groups), " once unpacked")
        return from_arrow(file.read(use_threads=False))


class _Stata(StataReader):
    def _set_encoding(self) -> None:
        self._encoding = "latin-1"  # which keeps every byte, to be decoded afterwards


def read_stata(content: bytes, reading: Reading) -> pd.DataFrame:
    with reading.parsing("Stata file"):
        if content.startswith(b"<") and not content.rstrip(b"\0").endswith(b"</stata_dta>"):
            raise EOFError
        # pandas' own labelling fails where two codes share a label, and turns a measurement with one labelled value
        # into categories. It has no public way to the number of rows, the formats, or which labels a column uses.
        with _Stata(io.BytesIO(content), convert_categoricals=False) as file:
            descriptions = file.variable_labels()
            reading.check_shape(file._nobs, len(descriptions))
            file._fmtlist = [written.replace("%-", "%") for written in file._fmtlist]  # "-" only aligns
            table, label_sets = file.read(), file.value_labels()
        if len(table) != file._nobs:
            raise EOFError
        declared = "utf-8" if file._format_version >= 118 else None

        def decode(text: str) -> str:
            return text if text.isascii() else reading.decode(text.encode("latin-1"), declared, reading.encoding)

        table.columns = table.columns.map(decode)
        reading.variable_labels = {decode(name): decode(text) for name, text in descriptions.items()}
        for name, written, labels in zip(table.columns, file._fmtlist, file._lbllist, strict=True):
            reading.meanings[name] = {code: decode(label) for code, label in label_sets.get(labels, {}).items()}
            if pd.api.types.infer_dtype(table[name]) == "string":
                table[name] = table[name].map(decode)
            elif re.fullmatch("%tc[HhMmSs:._]+", written):  # a clock without a date
                table[name] -= pd.Timestamp("1960-01-01")
    return table


def read_with_readstat(content: bytes, kind: str, reading: Reading) -> pd.DataFrame:
    description, function = _READSTAT[kind]
    readstat = optional_reader("pyreadstat", f"an {description}" if kind == "spss" else f"a {description}")
    read = partial(getattr(readstat, function), disable_datetime_conversion=True)
    remedy = "save or copy it again, or name the encoding of its text with encoding="
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(content)
        with reading.parsing(description, remedy):
            declared = read(str(path), metadataonly=True, encoding=reading.encoding)[1]
            if kind == "xport" and not _ends_between_rows(content, sum(declared.variable_storage_width.values())):
                raise EOFError
            reading.check_shape(declared.number_rows or 0, declared.number_columns)
            try:
                table, found = read(str(path), encoding=reading.encoding)
            except UnicodeDecodeError:
                if reading.encoding:
                    raise
                table, found = read(str(path), encoding="WINDOWS-1252")
                reading.doubt("The text is not UTF-8 and was read as WINDOWS-1252. If that is wrong, pass encoding=.")
            if len(table) < (declared.number_rows or 0):
                raise EOFError
            table = _with_dates(table, found.original_variable_types, kind)
        labels, reading.variable_labels = found.variable_value_labels, found.column_names_to_labels
        if reading.catalog is not None:
            path.write_bytes(reading.catalog)
            with reading.parsing("SAS file with a .sas7bcat catalog", "check catalog="):
                formats = readstat.read_sas7bcat(str(path), encoding=reading.encoding)[1].value_labels
            formats = {_format_name(key): meanings for key, meanings in formats.items()}
            labels = {name: formats.get(_format_name(key), {}) for name, key in found.variable_to_label.items()}
            if not any(labels.values()):
                reading.doubt("No column uses a format from catalog=, so none has value labels.")
    reading.meanings = labels
    return table


def _ends_between_rows(content: bytes, row_size: int) -> bool:
    """A transport file need not count its rows, but it pads them with spaces to cards of 80 bytes."""
    start = content.index(b"HEADER RECORD*******OBS") + 80
    rest = (len(content) - start) % row_size
    return len(content) % 80 == 0 and not content[len(content) - rest :].strip(b" \0")


def _format_name(written: str) -> str:
    """A SAS format's name without its width: CAUSE for "cause8."."""
    return written.upper().rstrip(".0123456789")


def _with_dates(table: pd.DataFrame, formats: Mapping[str, str | None], kind: str) -> pd.DataFrame:
    """Only its display format says that a number is a date. pyreadstat knows few, and wraps durations at 24 hours."""
    for name, written in formats.items():
        for pattern, seconds, epoch in _SPSS_TIMES if kind == "spss" else _SAS_TIMES:
            if re.fullmatch(pattern, _format_name(written or "")) and table[name].dtype.kind in "iuf":
                elapsed = table[name].to_numpy(dtype=float) * seconds
                table[name] = durations(elapsed) if epoch is None else instants(elapsed, epoch)
    return table

"""From a path, bytes or a file object to unpacked bytes of a known format."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from crstats._errors import InputError, suggestion
from crstats.io._reading import Reading

_CHUNK = 1 << 22
_KEPT_WHILE_COUNTING = 1 << 26

_PACKERS: list[tuple[bytes, str, Callable[..., Any]]] = [
    (rb"\x1f\x8b", "gzip file", gzip.open),
    (rb"BZh[1-9](1AY|\x17rE)", "bzip2 file", bz2.open),
    (rb"\xfd7zXZ", "xz file", lzma.open),
]
_FORMATS = {
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "xls": rb"\xd0\xcf\x11\xe0|\x09[\x00\x02\x04\x08][\x04-\x10]\x00",
    "parquet": rb"PAR1\x15",
    "rdata": rb"RD[XAB][23]\r?\n",
    "rds": rb"X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n|B\n[\x02\x03]\0\0\0",
    "stata": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\0",
    "sas": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "spss": rb"\$FL[23]",
}
_EXPORT = "save the table as CSV or xlsx."
_UNREAD = {
    rb"\x80[\x02-\x05]|\((dp|lp)\d+\n|c(copy_reg|pandas[\w.]*|numpy[\w.]*)\n": (
        "is a Python pickle, which is never read because it can run code: save the table as CSV or Parquet."
    ),
    rb"\0{12}\xc2\xea\x81\x63": "is a SAS catalog of formats: read the .sas7bdat file, and pass this one as catalog=.",
    rb"\*\*COMPRESSED\*\*": "was written by SAS's PROC CPORT, which only SAS reads: save it as .sas7bdat or .xpt.",
    rb"ARROW1|FEA1": "is a Feather file: open it with pandas.read_feather, or save the table as Parquet.",
    rb"%PDF-": f"is a PDF document, not a table: {_EXPORT}",
    rb"SQLite format": f"is a database, not a table: {_EXPORT}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": f"is a picture, not a table: {_EXPORT}",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\0 ]": "is an archive that is not read: unpack it.",
}


def describe(source: Any) -> str:
    """How a message names the source."""
    path = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return f"The file {os.path.basename(os.fsdecode(path))!r}" if isinstance(path, str | os.PathLike) else "The file"


def regular_file(source: Any) -> str | None:
    """The source's full path, if it can be read a second time."""
    path = os.path.expanduser(os.fsdecode(source)) if isinstance(source, str | os.PathLike) else ""
    return os.path.realpath(path) if os.path.isfile(path) else None


def load(source: Any, reading: Reading) -> bytes:
    if isinstance(source, bytes | bytearray | memoryview):
        reading.check_bytes(memoryview(source).nbytes)
        return bytes(source)
    if isinstance(source, str | os.PathLike):
        return _load_path(os.fsdecode(source), reading)
    if not hasattr(source, "read"):
        raise InputError(f"source must be a path, bytes, an open file or a table, not {type(source).__name__}.")
    try:
        return _load_stream(source, reading)
    except InputError:
        raise
    except Exception as error:
        raise reading.refusal(f"cannot be read ({error}): pass its path, or open it with mode 'rb'.") from None


def _load_path(name: str, reading: Reading) -> bytes:
    if "\n" in name or "\0" in name:
        raise InputError("source is text, not a path: to read the text itself, pass io.StringIO(text).")
    if re.match(r"\w{2,}://", name):
        raise InputError(f"source={name!r} is a web address: download the file, and pass its path.")
    path = Path(os.path.expanduser(name))
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            reading.check_bytes(size)
            return file.read(size) if size else _load_stream(file, reading)  # a pipe has no size
    except OSError as error:
        nearby = os.listdir(path.parent) if isinstance(error, FileNotFoundError) and path.parent.is_dir() else []
        hint = suggestion(path.name, nearby[:5000], cutoff=0.8) or " Check the path."
        raise InputError(f"Cannot open {name!r}: {error.strerror}.{hint}") from None


def _load_stream(file: Any, reading: Reading) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(_CHUNK):
        if isinstance(chunk, str):
            chunk, reading.encoding = chunk.encode(), "utf-8"
        content.write(chunk)
        reading.check_bytes(content.tell())
    return content.getvalue()


def identify(content: bytes, reading: Reading) -> tuple[bytes, str]:
    """The content without its compression, and its format. A file's name is no guide: exports often mislabel it."""
    for _ in range(2):  # a download may compress a compressed file
        for signature, kind, opener in _PACKERS:
            if re.match(signature, content):
                content = _unpack(content, opener, kind, reading)
    if not content:
        raise reading.refusal("is empty: check that it was saved, and that an open file is not already at its end.")
    for signature, problem in _UNREAD.items():
        if re.match(signature, content):
            raise reading.refusal(problem)
    found = next((name for name, signature in _FORMATS.items() if re.match(signature, content)), "text")
    return content, _kind_of_zip(content, reading) if found == "zip" else found


def is_text(content: bytes) -> bool:
    signatures = [*(signature for signature, _, _ in _PACKERS), *_UNREAD, *_FORMATS.values()]
    return not any(re.match(signature, content) for signature in signatures)


def _unpack(packed: bytes, opener: Callable[..., Any], kind: str, reading: Reading) -> bytes:
    # Large contents are measured before they are kept, so that a refusal takes little memory.
    with reading.parsing(kind), opener(io.BytesIO(packed)) as file:
        content = file.read(_KEPT_WHILE_COUNTING)
        size = len(content)
        while size <= reading.max_bytes and (chunk := file.read(_CHUNK)):
            size += len(chunk)
        reading.check_bytes(size, " once unpacked")
        if size > len(content):
            file.seek(0)
            content = file.read(size)
    return content


def _kind_of_zip(content: bytes, reading: Reading) -> str:
    with reading.parsing("workbook or zip file"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = set(archive.namelist())
        # zipfile never unpacks more than the size that a member declares.
        reading.check_bytes(sum(member.file_size for member in archive.infolist()), " once unpacked")
    if "[Content_Types].xml" in names and any(re.fullmatch(r"xl/workbook\w*\.xml", name) for name in names):
        return "xlsx"
    if names & {"[Content_Types].xml", "mimetype", "Index/Document.iwa"}:
        raise reading.refusal(f"is an office document of a kind that is not read, such as ods or xlsb: {_EXPORT}")
    return "zip"


def zip_members(content: bytes) -> list[str]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        files = [member.filename for member in archive.infolist() if not member.is_dir()]
    return [name for name in files if not name.startswith("__MACOSX/") and not Path(name).name.startswith(".")]


def unzip(content: bytes, member: str, reading: Reading) -> bytes:
    with (
        reading.parsing("zip file", "unpack it first"),
        zipfile.ZipFile(io.BytesIO(content)) as archive,
        archive.open(member) as file,
    ):
        return _load_stream(file, reading)

"""R's file format for one object, written without R: version 3 of the XDR format in the manual "R Internals".

The rdata package writes it too, but a string at a time, which takes seconds for the labels of a long table.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from crstats._resampling import map_on_threads
from crstats.r.objects._values import RCall, RSymbol, as_r_primitive, r_frame

_SYMBOL, _PAIR, _CALL, _CHARACTER, _NULL = 1, 2, 6, 9, 254
_LOGICAL, _INTEGER, _DOUBLE, _STRINGS, _LIST = 10, 13, 14, 16, 19
_HAS_CLASS, _HAS_ATTRIBUTES, _HAS_NAME, _UTF8, _ASCII = 1 << 8, 1 << 9, 1 << 10, 1 << 15, 1 << 18
_NA_INTEGER, _NA_DOUBLE = -(1 << 31), 0x7FF00000000007A2
_R_VERSION = 0x030500  # the first that reads this format
_GZIP_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\x04\xff"
_BYTES_PER_PART = 1 << 22


def rds_bytes(value: Any, *, compress: bool = True) -> bytes:
    pieces = [b"X\n", _integers(3, _R_VERSION, _R_VERSION, len(b"UTF-8")), b"UTF-8", *_pieces(value)]
    content = b"".join(pieces)
    return _gzip(content) if compress else content


def table_as_rds(table: pd.DataFrame) -> bytes:
    return rds_bytes(r_frame(table))


def _gzip(content: bytes) -> bytes:
    """One stream, whose parts are compressed on several threads."""

    def deflate(start: int) -> bytes:
        compressor, stop = zlib.compressobj(1, wbits=-zlib.MAX_WBITS), start + _BYTES_PER_PART
        ending = zlib.Z_SYNC_FLUSH if stop < len(content) else zlib.Z_FINISH
        return compressor.compress(memoryview(content)[start:stop]) + compressor.flush(ending)

    parts = map_on_threads(deflate, range(0, len(content), _BYTES_PER_PART))
    return b"".join([_GZIP_HEADER, *parts, struct.pack("<2I", zlib.crc32(content), len(content) % 2**32)])


def _pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, RSymbol):
        yield _integers(_SYMBOL) + _character(value.name)
        return
    if isinstance(value, RCall):
        yield _integers(_CALL)
        yield from (*_pieces(RSymbol(value.function)), *_named(value.arguments.items()))
        return
    primitive = as_r_primitive(value)
    data, attributes = primitive.value, primitive.attributes
    if data is None:
        yield _integers(_NULL)
        return
    kind, content = (
        (_LIST, (piece for member in data for piece in _pieces(member))) if isinstance(data, tuple) else _vector(data)
    )
    yield _integers(kind | _HAS_CLASS * ("class" in attributes) | _HAS_ATTRIBUTES * bool(attributes), len(data))
    yield from content
    if attributes:
        yield from _named(attributes.items())


def _named(members: Iterable[tuple[str, Any]]) -> Iterator[bytes]:
    """A pairlist, as of attributes or arguments."""
    for name, member in members:
        yield _integers(_PAIR | _HAS_NAME)
        yield from (*_pieces(RSymbol(name)), *_pieces(member))
    yield _integers(_NULL)


def _vector(data: np.ndarray) -> tuple[int, Iterable[bytes]]:
    if data.dtype == object:
        texts = data.tolist()
        encoded = {text: _character(text) for text in set(texts)}
        return _STRINGS, [b"".join(map(encoded.__getitem__, texts))]
    if data.dtype.kind == "f":
        doubles = data.astype(">f8")
        doubles.view(">u8")[np.isnan(data)] = _NA_DOUBLE
        return _DOUBLE, [doubles.tobytes()]
    whole = np.ma.filled(data.astype(np.int32), _NA_INTEGER).astype(">i4")
    return _LOGICAL if data.dtype.kind == "b" else _INTEGER, [whole.tobytes()]


def _character(text: str | None) -> bytes:
    if text is None:
        return _integers(_CHARACTER, -1)
    encoded = text.encode(errors="replace")
    return _integers(_CHARACTER | (_ASCII if text.isascii() else _UTF8), len(encoded)) + encoded


def _integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}i", *values)

"""R's file format for one object, written without R."""

import gzip
import io
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from rdata.conversion import convert_python_to_r_data
from rdata.conversion.to_r import build_r_list, build_r_object
from rdata.missing import R_FLOAT_NA
from rdata.parser import CharFlags, RObject, RObjectType
from rdata.unparser import unparse_fileobj

from crstats.r.objects._values import RCall, RSymbol, as_r_primitive, r_frame

_VECTOR_TYPES = {"b": RObjectType.LGL, "i": RObjectType.INT, "f": RObjectType.REAL}


def rds_bytes(value: Any, *, compress: bool = True) -> bytes:
    buffer = io.BytesIO()
    content = replace(convert_python_to_r_data(None), object=_build(value))
    unparse_fileobj(buffer, content, file_format="xdr", file_type="rds")
    return gzip.compress(buffer.getvalue(), compresslevel=1, mtime=0) if compress else buffer.getvalue()


def table_as_rds(table: pd.DataFrame) -> bytes:
    return rds_bytes(r_frame(table))


def _build(value: Any) -> RObject:
    if isinstance(value, RSymbol):
        return _symbol(value.name)
    if isinstance(value, RCall):
        arguments = build_r_list([(_symbol(name), _build(argument)) for name, argument in value.arguments.items()])
        return build_r_object(RObjectType.LANG, value=(_symbol(value.function), arguments))
    primitive = as_r_primitive(value)
    data = primitive.value
    if data is None:
        return build_r_object(RObjectType.NILVALUE)
    if isinstance(data, tuple):
        r_type, data = RObjectType.VEC, [_build(member) for member in data]
    elif data.dtype == object:
        r_type, data = RObjectType.STR, [_character(text) for text in data]
    else:
        r_type = _VECTOR_TYPES[data.dtype.kind]
        data = np.where(np.isnan(data), R_FLOAT_NA, data) if r_type is RObjectType.REAL else data
    attributes: list[Any] = [(_symbol(name), _build(attribute)) for name, attribute in primitive.attributes.items()]
    return build_r_object(
        r_type,
        value=data,
        is_object="class" in primitive.attributes,
        attributes=build_r_list(attributes) if attributes else None,
    )


def _symbol(name: str) -> RObject:
    return build_r_object(RObjectType.SYM, value=_character(name))


def _character(text: str | None) -> RObject:
    if text is None:
        return build_r_object(RObjectType.CHAR)
    encoding = CharFlags.ASCII if text.isascii() else CharFlags.UTF8
    return build_r_object(RObjectType.CHAR, value=text.encode(errors="replace"), gp=encoding)

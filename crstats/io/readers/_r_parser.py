"""rdata's parser, taught to pass over the objects that it does not know, such as the parts of a fitted glm."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rdata.parser import RObject, RObjectType, parse_data
from rdata.parser._parser import BYTECODE_SPECIAL_SET, parse_r_object_info
from rdata.parser._xdr import ParserXDR

from crstats.io._reading import Reading

REMEDY = "save the data frame alone, with saveRDS"
_PACKAGE, _BASE_NAMESPACE, _UNBOUND = 248, 250, 252


def parse_r(content: bytes, constructors: Any, reading: Reading) -> Any:
    with _unless_unknown():
        return parse_data(content, altrep_constructor_dict=constructors)
    if (start := content.find(b"X\n\0", 0, 8)) >= 0:  # R's usual format
        parser = _Lenient(memoryview(content)[start + 2 :], expand_altrep=True, altrep_constructor_dict=constructors)
        with _unless_unknown():
            parsed = parser.parse_all()
            parser.check_complete()
            return parsed
    raise reading.refusal(f"is damaged, or holds very many R objects or one of a kind that is not read: {REMEDY}.")


@contextmanager
def _unless_unknown() -> Iterator[None]:
    try:
        yield
    except (ValueError, NotImplementedError, RecursionError) as error:
        if not isinstance(error, RecursionError) and "RObjectType" not in str(error):
            raise


class _Lenient(ParserXDR):
    """It looks ahead at each object, which is slower, so it is only the second try."""

    def parse_R_object(self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None) -> Any:
        references = [] if reference_list is None else reference_list
        if info_int is not None and RObjectType(info_int) in BYTECODE_SPECIAL_SET:
            return super().parse_R_object(references, bytecode_rep_list, info_int)
        start, flags = self.file.tell(), self.parse_int()
        kind = flags & 255
        if kind not in (_PACKAGE, _BASE_NAMESPACE, _UNBOUND, RObjectType.RAW.value, RObjectType.WEAKREF.value):
            self.file.seek(start)
            return super().parse_R_object(references, bytecode_rep_list, info_int)
        info = parse_r_object_info(flags if kind < _PACKAGE else RObjectType.EMPTYENV.value)
        item = RObject(info=info, value=None, attributes=None)
        if kind == RObjectType.RAW.value:
            self.parse_string(self.parse_int())
        if kind == _PACKAGE:
            self.parse_int()
            self._parse_vector_value(references)
        if kind in (_PACKAGE, RObjectType.WEAKREF.value):
            references.append(item)
        if info.attributes:
            item.attributes = self.parse_R_object(references, bytecode_rep_list)
        return item

"""The smallest SAS data files and catalogs, which no Python library writes."""

import struct

_PAGE = 8192


def _block(size, *fields):
    """``size`` zero bytes, with each (offset, struct format, values...) packed into them."""
    block = bytearray(size)
    for offset, layout, *values in fields:
        struct.pack_into(f"<{layout}", block, offset, *values)
    return bytes(block)


def _file(kind, pages):
    magic = bytes(12) + bytes.fromhex(f"c2ea81{kind}b31411cfbd92080009c7318c181f1011")
    header = _block(
        1024,
        (0, "32s", magic),
        (32, "8s", b"\x22\x22\x00\x22\x22\x01\x021"),  # 32 bits, little-endian
        (70, "B", 20),  # UTF-8
        (84, "8s", b"SAS FILE"),
        (196, "3I", 1024, _PAGE, len(pages)),
        (216, "8s", b"9.0401M0"),
    )
    return header + b"".join(pages)


def sas7bdat(table, formats=None):
    """A table of numbers, with the name of a format for any of its columns."""
    n_rows, n_columns = table.shape
    text, places = b"\0" * 28, {}
    for word in [*table.columns, *(formats or {}).values()]:
        places[word] = (0, len(text), len(word))
        text += word.encode().ljust(16)

    def counted(signature, entries):
        return struct.pack("<IH6x", signature, len(entries) + 8) + entries + bytes(8)

    subheaders = [
        _block(480, (0, "I", 0xF7F7F7F7), (20, "2I", 8 * n_columns, n_rows), (36, "I", n_columns), (60, "I", n_rows)),
        struct.pack("<3I", 0xF6F6F6F6, n_columns, 0),
        counted(0xFFFFFFFD, text[8:]),
        counted(0xFFFFFFFF, b"".join(struct.pack("<3H2x", *places[name]) for name in table)),
        counted(0xFFFFFFFC, b"".join(struct.pack("<2IHBx", 8 * column, 8, 4, 1) for column in range(n_columns))),
        *(
            _block(52, (0, "I", 0xFFFFFBFE), (34, "3H", *places.get((formats or {}).get(name), (0, 0, 0))))
            for name in table
        ),
    ]
    fields, end = [(16, "3H", 0, len(subheaders), len(subheaders))], _PAGE
    for position, subheader in enumerate(subheaders):
        end -= len(subheader)
        fields += [(24 + 12 * position, "2I", end, len(subheader)), (end, f"{len(subheader)}s", subheader)]
    rows = table.to_numpy(dtype="<f8").tobytes()
    return _file("60", [_block(_PAGE, *fields), _block(_PAGE, (16, "2H", 0x100, n_rows), (24, f"{len(rows)}s", rows))])


def sas7bcat(name, labels):
    """A catalog with one format, from numbers to labels."""
    entries = _block(106, (8, "8s", name.encode().ljust(8)), (38, "2I", len(labels), len(labels)))
    for position, code in enumerate(labels):
        entries += _block(30, (2, "H", 24), (10, "I", position), (22, "8s", struct.pack(">d", -float(code))))
    for label in labels.values():
        entries += struct.pack("<8xH", len(label)) + label.encode() + b"\0"
    index = _block(_PAGE, (856, "4sIH", b"XLSR", 4, 16), (906, "c", b"O"))
    content = _block(_PAGE, (22, "H", len(entries)), (32, f"{len(entries)}s", entries))
    return _file("63", [bytes(_PAGE), index, bytes(_PAGE), content])

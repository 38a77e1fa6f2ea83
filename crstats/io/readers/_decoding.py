"""Text in any encoding, as UTF-8."""

import codecs
import re

from crstats.io._reading import Reading

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = {
    "cp1252": "Western",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp932": "Japanese",
    "gbk": "Chinese",
    "cp949": "Korean",
    "mac_roman": "Mac",
}
_SAMPLE = 1 << 16
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_FOREIGN_WORD = re.compile(rb"(?<![^\s,;|\"])[^\s,;|\"]{0,30}?[\x80-\xff][^\s,;|\"]{0,30}")
_NOT_TEXT = "is damaged, or neither text nor a format that is read: save the table as CSV or xlsx."


def as_utf8(content: bytes, reading: Reading) -> bytes:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = reading.encoding or marked or _wide_encoding(content[:_SAMPLE])
    checked = False
    if encoding is None:
        if _CONTROL.search(content[:_SAMPLE].replace(b"\0", b"")) or content[0] == 0:
            raise reading.refusal(_NOT_TEXT)
        encoding = "utf-8" if content.isascii() else _narrow_encoding(content, reading)
        checked = encoding == "utf-8" and not (b"\xef" in content and codecs.BOM_UTF8 in content)
    if not checked:
        try:
            content = content.decode(encoding).replace("\ufeff", "").encode()
        except UnicodeError as error:
            raise reading.refusal(
                f"is cut short or is not {encoding} text (see byte {getattr(error, 'start', 0):,}): "
                "save it again as UTF-8, or name its encoding with encoding=."
            ) from None
    reading.detected["encoding"] = encoding
    content = content.rstrip(b"\x1a\0")  # DOS's end mark, and padding
    if (nul := content.find(b"\0")) >= 0:
        line = content.count(b"\n", 0, nul) + 1
        raise reading.refusal(
            f"has a NUL character on line {line:,}, so it is damaged or padded: remove these, or save it again."
        )
    return content


def with_line_feeds(content: bytes) -> bytes:
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in content else content


def _wide_encoding(sample: bytes) -> str | None:
    """UTF-16 without its mark: digits and delimiters leave every other byte zero."""
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 8 and min(even, odd) < max(even, odd) / 10:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
        if not _CONTROL.search(sample.decode(encoding, "replace").encode()):
            return encoding
    return None


def _narrow_encoding(content: bytes, reading: Reading) -> str:
    try:
        content.decode()
    except UnicodeDecodeError as error:
        fault, cut_short = error.start, error.reason == "unexpected end of data"
    else:
        return "utf-8"
    start = content.rfind(b"\n", 0, fault) + 1
    line = content.count(b"\n", 0, start) + 1
    words = list(
        dict.fromkeys(
            _FOREIGN_WORD.findall(content[:_SAMPLE] + b" " + content[start:][:_SAMPLE] + b" " + content[-_SAMPLE:])
        )
    )
    if cut_short and not content[:fault].isascii():
        raise reading.refusal(f"is cut short in the middle of a letter on line {line:,}: save or copy it again.")
    # Western text never holds these pairs, which are UTF-8's accented letters.
    western = not any(re.search(rb"[\x80-\xff]{4}|(?<![a-zA-Z])[\xc0-\xff]{3}", word) for word in words)
    if western and re.search(rb"\xc3[\x80-\xbf]", content):
        raise reading.refusal(
            f"mixes UTF-8 with another encoding (see line {line:,}), which would split its labels: "
            "save all of it in one encoding."
        )
    word = max(words, key=lambda word: len(re.findall(rb"[\x80-\xff]", word)), default=content[fault : fault + 1])
    if western and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", content):  # cp1252 leaves these unassigned
        reading.doubt(
            f"The file is not UTF-8 and was read as Western Windows text, which gives {word.decode('cp1252')!r}. "
            "If that is right, pass encoding='cp1252'; if not, name another code page, such as 'cp1250'."
        )
        return "cp1252"
    readings = {name: word.decode(name, "replace") for name in _CODE_PAGES}
    choices = ", ".join(
        f"{name!r} ({_CODE_PAGES[name]}) gives {text!r}" for name, text in readings.items() if "\ufffd" not in text
    )
    raise reading.refusal(f"is not UTF-8 (see line {line:,}), so name its code page with encoding=: {choices}.")

"""Turn the bytes of a text file into UTF-8."""

import codecs
import json
import re

from hubcore.errors import HubcoreError
from hubcore.tables.formats.documents import AS_CP1252
from hubcore.tables.sheet import Sheet, settle, shorten

_NOT_UTF8 = re.compile("[\udc80-\udcff]")
# Western languages hardly ever put three accented letters in a row; other scripts always do.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}|[\x80-\x9f][\x40-\x7e][\x80-\x9f]")


def marked_encoding(data: bytes) -> str:
    """The Unicode encoding that a byte-order mark or the place of the zero bytes shows; else utf-8."""
    return json.detect_encoding(data[:4])


def to_utf8(data: bytes, sheet: Sheet) -> bytes:
    marked = marked_encoding(data)
    if marked == "utf-8-sig":
        sheet.note("Dropped a byte-order mark.")
        data = data.removeprefix(codecs.BOM_UTF8)
    elif marked != "utf-8":
        return _recode(data, marked, sheet)
    elif sheet.dialect.encoding:
        return _recode(data, sheet.dialect.encoding, sheet)
    if data.isascii():
        return data
    text = data.decode("utf-8", "surrogateescape")
    stray = _NOT_UTF8.search(text)
    if stray is None:
        return data
    line = text.count("\n", 0, stray.start()) + 1
    if _is_other_script(text):
        raise HubcoreError(
            f"{sheet.name}:{line}: is not UTF-8, and its code page cannot be told. "
            f"Save it as UTF-8, or {settle('encoding NAME')}, such as cp1251 or shift_jis."
        )
    text = text.translate(AS_CP1252)
    near = re.split(r"[,;\t\r\n]", text[max(stray.start() - 20, 0) : stray.start()])[-1]
    word = near + re.split(r"[,;\t\r\n]", text[stray.start() : stray.start() + 20])[0]
    sheet.assume(f"Read as Windows-1252, which gives {shorten(word)!r} in line {line}.", "encoding NAME")
    return text.encode()


def _is_other_script(text: str) -> bool:
    words = {word for word in re.split(r"[\s,;]", text[:1_000_000]) if _NOT_UTF8.search(word)}
    return any(_OTHER_SCRIPT.search(word.encode("utf-8", "surrogateescape")) for word in words)


def _recode(data: bytes, encoding: str, sheet: Sheet) -> bytes:
    try:
        recoded = data.decode(encoding).removeprefix("\ufeff").encode()
    except LookupError:
        raise HubcoreError(f"Unknown encoding {encoding!r}. Give one such as cp1252 or utf-8.") from None
    except ValueError as error:
        raise HubcoreError(
            f"{sheet.name}: is not {encoding} text ({error}). Save it again as CSV in UTF-8."
        ) from error
    if recoded != data:
        sheet.note(f"Read as {encoding.upper()}.")
    return recoded

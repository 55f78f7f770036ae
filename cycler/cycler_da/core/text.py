"""Decoding of text files, in whatever encoding an editor or a spreadsheet saved them."""

import codecs
import logging
import re
from pathlib import Path

from cycler_da.core.errors import InputError
from cycler_da.core.limits import LONGEST_LINE

log = logging.getLogger(__name__)

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED_BYTES = re.compile("[\udc80-\udcff]+")


def decode(
    content: bytes, path: Path | None = None, encoding: str | None = None, mend: str = "save it as UTF-8"
) -> str:
    """Decode a file's bytes to text with Unix line ends.

    The encoding is the byte-order mark's, or else `encoding`, or else UTF-8. Bytes that are not UTF-8 are
    taken as Windows-1252. Since that is a guess, a warning names `path` and ends with the advice in `mend`.
    With no `path`, as when sniffing a file's start, nothing is reported or refused.
    """
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if not (marked or encoding) and b"\0" in content[:2]:
        marked = "utf-16-be" if content[0] == 0 else "utf-16-le"
    if marked:
        text = content.decode(marked, errors="replace")
    else:
        text = _decode_stated(content, path, encoding) if encoding else _decode_guessed(content, path, mend)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if path:
        _check_lines(text, path)
    return text.removesuffix("\x1a")


def excerpt(text: str, length: int = 40) -> str:
    """Shorten a user's text, and blank its unprintable characters, for quoting in a one-line message."""
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:length])
    return shown + "…" * (len(text) > length)


def _decode_stated(content: bytes, path: Path | None, encoding: str) -> str:
    try:
        return codecs.getincrementaldecoder(encoding)("strict" if path else "replace").decode(content)
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{path}, line {line}: is not {encoding} text; correct `encoding`") from None


def _decode_guessed(content: bytes, path: Path | None, mend: str) -> str:
    """Decode as UTF-8, and read any bytes that are not UTF-8 as Windows-1252."""
    # Not `final`, because a file cut short may end inside a character.
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    text = decoder.decode(content, final=False)
    if text.isascii() or not (stray := _UNDECODED_BYTES.search(text)):
        return text
    if path:
        line = text.count("\n", 0, stray.start()) + 1
        log.warning(
            "%s, line %d: is not UTF-8, and is read as Windows-1252; if it is not, %s", path, line, mend
        )
    text += decoder.decode(b"", final=True)
    return _UNDECODED_BYTES.sub(
        lambda run: run[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text
    )


def _check_lines(text: str, path: Path) -> None:
    """Refuse a text that has a line longer than `LONGEST_LINE`."""
    start = 0
    while len(text) - start > LONGEST_LINE:
        end = text.rfind("\n", start, start + LONGEST_LINE + 1)
        if end < 0:
            line = text.count("\n", 0, start) + 1
            raise InputError(
                f"{path}, line {line}: is longer than the limit of {LONGEST_LINE:,} characters; "
                "check that it is the right file, and that it has its line ends"
            )
        start = end + 1

"""Text files as editors and spreadsheets save them."""

import codecs
import logging
import re
from pathlib import Path

log = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]+")


def decode(content: bytes, path: Path | None = None) -> str:
    """The text with plain line ends: by its byte-order mark, or else as UTF-8.

    Bytes that are not UTF-8 are taken as Windows-1252. That is a guess, so `path` gets a warning.
    """
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    if encoding:
        text = content.decode(encoding, errors="replace")
    else:
        # Not `final`, because a file cut short may end inside a character.
        text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(content, final=False)
        if not text.isascii() and (stray := _STRAY.search(text)):
            if path:
                line = text.count("\n", 0, stray.start()) + 1
                log.warning("%s, line %d: is not UTF-8, and is read as Windows-1252", path, line)
            text = _STRAY.sub(
                lambda run: run[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text
            )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.removesuffix("\x1a")

"""A file's bytes, unpacked if it is gzipped."""

import gzip
import io
import zlib
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from cycler_da.base.errors import InputError
from cycler_da.observations.formats.options import ReadingOptions


@dataclass(frozen=True)
class Content:
    """`whole` is false if the file is known to be cut short; `data` is then what could be unpacked.

    A reader counts in `unread`, by the file's own names, the measured values that it has no variable for.
    """

    path: Path
    data: bytes
    whole: bool = True
    options: ReadingOptions = field(default_factory=ReadingOptions)
    unread: Counter[str] = field(default_factory=Counter)


def read_content(path: Path) -> Content:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if not data.startswith(b"\x1f\x8b"):
        return Content(path, data)
    pieces = []
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while piece := file.read1(1 << 20):
                pieces.append(piece)
    except EOFError:
        return Content(path, b"".join(pieces), whole=False)
    except (gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{path}: its gzip data is corrupt ({error}); copy it again") from None
    return Content(path, b"".join(pieces))

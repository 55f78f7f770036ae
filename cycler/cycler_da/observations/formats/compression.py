"""Reading a file's bytes, and unpacking gzip, bzip2, xz, or a zip archive of one file."""

import bz2
import gzip
import io
import lzma
import re
import struct
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from cycler_da.core import limits
from cycler_da.core.errors import InputError
from cycler_da.core.text import excerpt
from cycler_da.io.formats.netcdf_header import check_classic_header
from cycler_da.observations.formats.options import ReadingOptions

_CHUNK_BYTES = 1 << 20
_ZIP_HEADER = struct.Struct("<8xH16xHH")  # A member's method, and the lengths of its name and extra field.
# zipfile raises ValueError, OverflowError and RuntimeError for a damaged directory.
_CORRUPTION_ERRORS = (
    OSError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    ValueError,
    OverflowError,
    RuntimeError,
)


@dataclass(frozen=True)
class FileContent:
    """An observation file's unpacked bytes, with the options for reading them.

    `whole` is false if the file is known to be truncated, and `data` is then the part that could be unpacked.
    In `unread`, a reader counts the measured values that it has no variable for, by the file's names for
    them.
    """

    path: Path
    data: bytes
    whole: bool = True
    options: ReadingOptions = field(default_factory=ReadingOptions)
    unread: Counter[str] = field(default_factory=Counter)
    checks_units: bool = True  # Whether to refuse a column whose values contradict its stated unit.


def read_content(path: Path) -> FileContent:
    """Read and unpack a file. The compression is recognised by its signature, and not by the file's name."""
    content = _read(path)
    check_classic_header(path, content.data)  # Several formats open NetCDF just to recognise a file.
    return content


def _read(path: Path) -> FileContent:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if data.startswith(b"\x1f\x8b"):
        return _unpack(path, len(data), "gzip", _stream(gzip.open, data))
    if re.match(rb"BZh[1-9]", data):
        return _unpack(path, len(data), "bzip2", _stream(bz2.open, data))
    if data.startswith(b"\xfd7zXZ"):
        return _unpack(path, len(data), "xz", _stream(lzma.open, data))
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _unpack(path, len(data), "zip", _member(path, data))
    return FileContent(path, data)


def _unpack(path: Path, packed_size: int, compression: str, pieces: Iterator[bytes]) -> FileContent:
    """Join the unpacked pieces, and refuse a file that grows past the limit for its packed size."""
    allowed = min(
        limits.LARGEST_UNPACKED, max(limits.ANY_RATIO_UP_TO, limits.HIGHEST_PACKING_RATIO * packed_size)
    )
    unpacked = io.BytesIO()
    try:
        for piece in pieces:
            unpacked.write(piece)
            if unpacked.tell() > allowed:
                raise InputError(
                    f"{path}: unpacks to more than {allowed:,} bytes, the limit for a {compression} "
                    "file of its size; if it does hold observations, unpack or split it"
                )
    except EOFError:
        return FileContent(path, unpacked.getvalue(), whole=False)
    except _CORRUPTION_ERRORS as error:
        raise InputError(
            f"{path}: its {compression} data is corrupt ({excerpt(str(error), 80)}), which showed after "
            f"{unpacked.tell():,} bytes were unpacked; copy it again"
        ) from None
    return FileContent(path, unpacked.getvalue())


def _stream(opener: Callable[[io.BytesIO], io.BufferedIOBase], data: bytes) -> Iterator[bytes]:
    """Yield the unpacked pieces of a gzip, bzip2 or xz stream."""
    packed = io.BytesIO(data)
    with opener(packed) as file:
        while piece := file.read1(_CHUNK_BYTES):
            yield piece
    if packed.read().strip(b"\0"):  # bz2 and lzma stop at a damaged later stream, and say nothing.
        raise OSError("part of it cannot be unpacked")


def _member(path: Path, data: bytes) -> Iterator[bytes]:
    """Yield the unpacked pieces of a zip archive's only file."""
    if not zipfile.is_zipfile(io.BytesIO(data)):
        yield from _start_of_member(data)
        raise EOFError
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # macOS adds hidden files of its own to an archive.
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
        if "[Content_Types].xml" in names or "content.xml" in names:
            raise InputError(f"{path}: is a spreadsheet's workbook; save the sheet as CSV")
        if len(names) != 1:
            raise InputError(f"{path}: is an archive of {len(names)} files, not of one; unpack it")
        member = archive.getinfo(names[0])
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            # zipfile unpacks the other methods with no bound on the memory that one read takes.
            raise InputError(f"{path}: is encrypted, or packed by an unusual method; unpack it")
        with archive.open(member) as file:
            while piece := file.read(_CHUNK_BYTES):
                yield piece


def _start_of_member(data: bytes) -> Iterator[bytes]:
    """Yield what can be unpacked from a truncated zip archive.

    Such an archive has lost its directory, but its first member starts at a known place.
    """
    if len(data) < _ZIP_HEADER.size:
        return
    method, name, extra = _ZIP_HEADER.unpack_from(data)
    if method != zipfile.ZIP_DEFLATED:
        raise OSError(f"it ends at byte {len(data):,}, with no directory")
    inflater = zlib.decompressobj(-zlib.MAX_WBITS)
    step = _CHUNK_BYTES // 64
    for start in range(_ZIP_HEADER.size + name + extra, len(data), step):
        if not inflater.eof:
            yield inflater.decompress(data[start : start + step])

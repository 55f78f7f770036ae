"""The header and records of a binary obs_seq file: Fortran's sequential records, in either byte order."""

import struct
from pathlib import Path

from cycler_da.core.errors import InputError
from cycler_da.observations.formats.dart.text import ObsSeqHeader, ObsSeqRecord, ObsSeqRecords

# The number of reals after each radiance marker. Four integers follow, ending with the channel.
_RADIANCE_MARKERS = {b"mw": 2, b"visir": 4}


def recognises(data: bytes) -> bool:
    """Return whether the data starts with the word obs_sequence in a Fortran record."""
    return data[4:16] == b"obs_sequence" and b"\0" in data[:4]


def parse(path: Path, data: bytes) -> tuple[ObsSeqHeader, ObsSeqRecords]:
    """Return the header of a binary obs_seq file, and an iterator over its observations."""
    order = "<" if data[0] else ">"
    starts, parts = _split(data, order)
    try:
        end = 3 + struct.unpack(f"{order}I", parts[2])[0]
        types = {struct.unpack(f"{order}i", part[:4])[0]: _text(part[4:]) for part in parts[3:end]}
        copies, qc, count, _ = struct.unpack(f"{order}4I", parts[end])
        labels = [_text(part) for part in parts[end + 1 : end + 1 + copies + qc]]
        struct.unpack(f"{order}2i", parts[end + 1 + copies + qc])  # The first and last keys end the header.
    except (struct.error, IndexError):
        raise InputError(
            f"{path}: its binary obs_seq header is damaged or cut short, so nothing is read; copy it again, "
            "or have DART's obs_sequence_tool write it as ASCII"
        ) from None
    header = ObsSeqHeader(types, labels[:copies], labels[copies:], count)
    first = end + 2 + copies + qc
    return header, _records(path, header, starts[first:], parts[first:], order)


def _split(data: bytes, order: str) -> tuple[list[int], list[bytes]]:
    """Return the start and the content of each Fortran record, stopping at the first broken one.

    A record has its length both before it and after it.
    """
    length = struct.Struct(f"{order}I")
    starts, parts = [], []
    start = 0
    while start + 8 <= len(data):
        end = start + 4 + length.unpack_from(data, start)[0]
        if data[end : end + 4] != data[start : start + 4]:
            break
        starts.append(start)
        parts.append(data[start + 4 : end])
        start = end + 4
    return starts, parts


def _records(
    path: Path, header: ObsSeqHeader, starts: list[int], parts: list[bytes], order: str
) -> ObsSeqRecords:
    """Group Fortran records into observations, in single or double precision."""
    width = len(header.copies) + len(header.qc)
    sizes = list(map(len, parts))
    if len(parts) <= width:
        return
    value, qc = header.value_copy(path), header.incoming_qc()
    real = "f" if sizes[0] == 4 else "d"
    # Nothing marks an observation's start, so it is found by the sizes of its links, location and type.
    signature = [12, struct.calcsize(f"{order}3{real}i"), 4]
    links = [at for at in range(width, len(sizes)) if sizes[at] == 12 and sizes[at : at + 3] == signature]
    if not links and len(parts) > width + 2:
        raise InputError(f"{path}: its locations are not places on the globe; give a file with `loc3d`")
    for at, following in zip(links, [*links[1:], None], strict=False):
        end = following - width if following else len(parts)
        if not following and sizes[at + 3 : at + 5] == [8, sizes[0]]:
            end = at + 5  # Any later records are the start of a truncated observation.
        copies = parts[at - width : at]
        try:
            if end < at + 5 or (not following and end > at + 5 and len(links) < header.count):
                raise ValueError(at)
            record = ObsSeqRecord._make(
                (
                    *struct.unpack(order + real, copies[value]),
                    *((0.0,) if qc is None else struct.unpack(order + real, copies[qc])),
                    *struct.unpack(f"{order}3{real}ii", parts[at + 1] + parts[at + 2]),
                    *struct.unpack(f"{order}2i", parts[end - 2]),
                    *struct.unpack(order + real, parts[end - 1]),
                    _metadata_words(parts[at + 3 : end - 2], order, real),
                )
            )
        except (struct.error, ValueError, IndexError):
            record = None
        yield starts[at - width], record


def _metadata_words(parts: list[bytes], order: str, real: str) -> list[str]:
    """Return the metadata of a radiance or an occultation, as the words that an ASCII file would have."""
    if parts and (angles := _RADIANCE_MARKERS.get(parts[0].strip())):
        numbers = struct.unpack(f"{order}{angles}{real}4i", parts[1] + parts[2])
        return [_text(parts[0]), *map(repr, numbers)]
    if len(parts) > 1 and parts[1].endswith((b"GPSREF", b"GPSEXC")):
        ray = struct.unpack(f"{order}6{real}", parts[1][:-6])
        return ["gpsroref", "0", *map(repr, ray), _text(parts[1][-6:])]
    return []


def _text(part: bytes) -> str:
    return part.decode("latin-1").strip("\0 ")

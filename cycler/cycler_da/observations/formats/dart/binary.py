"""The header and records of a binary obs_seq file: Fortran's sequential records, in either byte order."""

import struct
from pathlib import Path

from cycler_da.core.errors import InputError
from cycler_da.observations.formats.dart.text import Header, Record, Records

# The records after each of these markers, up to the channel: a count of reals, then four integers.
_RADIANCE_MARKERS = {b"mw": 2, b"visir": 4}


def recognises(data: bytes) -> bool:
    return data[4:16] == b"obs_sequence" and b"\0" in data[:4]


def parse(path: Path, data: bytes) -> tuple[Header, Records]:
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
    header = Header(types, labels[:copies], labels[copies:], count)
    first = end + 2 + copies + qc
    return header, _records(path, header, starts[first:], parts[first:], order)


def _split(data: bytes, order: str) -> tuple[list[int], list[bytes]]:
    """Each record has its length before it and after it. They end at the first that has not."""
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


def _records(path: Path, header: Header, starts: list[int], parts: list[bytes], order: str) -> Records:
    width = len(header.copies) + len(header.qc)
    sizes = list(map(len, parts))
    if len(parts) <= width:
        return
    value, qc = header.value_copy(path), header.incoming_qc()
    real = "f" if sizes[0] == 4 else "d"
    # Nothing marks where an observation starts, but its links, location and type have telling sizes.
    telling = [12, struct.calcsize(f"{order}3{real}i"), 4]
    links = [at for at in range(width, len(sizes)) if sizes[at] == 12 and sizes[at : at + 3] == telling]
    if not links and len(parts) > width + 2:
        raise InputError(f"{path}: its locations are not places on the globe; give a file with `loc3d`")
    for at, following in zip(links, [*links[1:], None], strict=False):
        end = following - width if following else len(parts)
        if not following and sizes[at + 3 : at + 5] == [8, sizes[0]]:
            end = at + 5  # What follows is the start of one that was cut.
        copies = parts[at - width : at]
        try:
            if end < at + 5 or (not following and end > at + 5 and len(links) < header.count):
                raise ValueError(at)
            record = Record._make(
                (
                    *struct.unpack(order + real, copies[value]),
                    *((0.0,) if qc is None else struct.unpack(order + real, copies[qc])),
                    *struct.unpack(f"{order}3{real}ii", parts[at + 1] + parts[at + 2]),
                    *struct.unpack(f"{order}2i", parts[end - 2]),
                    *struct.unpack(order + real, parts[end - 1]),
                    _extra(parts[at + 3 : end - 2], order, real),
                )
            )
        except (struct.error, ValueError, IndexError):
            record = None
        yield starts[at - width], record


def _extra(parts: list[bytes], order: str, real: str) -> list[str]:
    """The words that an ASCII file would have for a radiance or an occultation."""
    if parts and (angles := _RADIANCE_MARKERS.get(parts[0].strip())):
        numbers = struct.unpack(f"{order}{angles}{real}4i", parts[1] + parts[2])
        return [_text(parts[0]), *map(repr, numbers)]
    if len(parts) > 1 and parts[1].endswith((b"GPSREF", b"GPSEXC")):
        ray = struct.unpack(f"{order}6{real}", parts[1][:-6])
        return ["gpsroref", "0", *map(repr, ray), _text(parts[1][-6:])]
    return []


def _text(part: bytes) -> str:
    return part.decode("latin-1").strip("\0 ")

"""Writes PREPBUFR as NCEP's library lays it out, with small tables of its own."""

import struct

# Units, scale, reference and width.
_CODE = ("CODE TABLE", 0, 0, 10)
ELEMENTS = {
    "SID": ("CCITT IA5", 0, 0, 64),
    **dict.fromkeys(("XOB", "YOB", "XDR", "YDR"), ("DEG", 2, -18000, 16)),
    **dict.fromkeys(("DHR", "HRDR"), ("HOURS", 3, -24000, 16)),
    **dict.fromkeys(("ELV", "ZOB", "DDO", "FFO", "CHNM"), ("NUMERIC", 0, -1000, 17)),
    **dict.fromkeys(("POB", "PMO", "POE", "TOE", "QOE", "WOE", "PWO"), ("NUMERIC", 1, 0, 14)),
    **dict.fromkeys(("TOB", "TDO", "TFC", "UOB", "VOB"), ("NUMERIC", 1, -4096, 13)),
    **dict.fromkeys(("SST1", "TMBR"), ("KELVIN", 2, 0, 16)),
    **dict.fromkeys(("ALSE", "HOVI"), ("NUMERIC", -1, 0, 14)),
    "QOB": ("MG/KG", 0, 0, 16),
    **dict.fromkeys(("TYP", "T29", "TSB", "CAT", "PMQ"), _CODE),
    **{letter + name: _CODE for letter in "PTQZW" for name in ("QM", "PC", "RC")},
}
TITLES = {"HOVI": "HORIZONTAL VISIBILITY", "TFC": "FORECAST (BACKGROUND) TEMPERATURE VALUE"}
# A name in brackets is a stack, in braces is repeated, and in angles is optional. Numbers are operators.
SEQUENCES = {
    "REPORT": "SID 207003 XOB YOB 207000 DHR ELV TYP T29 TSB {LEVEL} <SURFACE> {CHANNEL}",
    "LEVEL": "CAT [P] POE [Q] TDO QOE [T] TOE TFC [Z] [W] WOE DDO FFO <DRIFT>",
    **{letter: f"{letter}OB {letter}QM {letter}PC {letter}RC" for letter in "PTQZ"},
    "W": "UOB VOB WQM WPC WRC",
    "DRIFT": "XDR YDR HRDR",
    "SURFACE": "PMO PMQ ALSE SST1 202129 201132 PWO 201000 202000 HOVI",
    "CHANNEL": "CHNM TMBR",
}
PREPRO, SYNDATA, PREVENT, VIRTMP, OIQC = 1, 2, 4, 8, 10
_REPLICATIONS = {"{": (360002, 31001, 8), "[": (360003, 31001, 8), "<": (360004, 31000, 1)}


class Writer:
    def __init__(self, first_code=12001, virtmp=VIRTMP, sequences=SEQUENCES, name="ADPUPA"):
        self.sequences, self.virtmp, self.name = sequences, virtmp, name
        self.codes = {name: first_code + index for index, name in enumerate(ELEMENTS)}
        self.codes |= {name: 361001 + index for index, name in enumerate(sequences)}

    def file(self, *reports, **options):
        return b"".join([*self.tables(), self.data(reports, **options)])

    def tables(self):
        elements = {self.codes[name]: (name, *rest) for name, rest in ELEMENTS.items()}
        elements |= {63000: ("BYTCNT", "BYTES", 0, 0, 16), 63255: ("BITPAD", "NONE", 0, 0, 1)}
        b = [
            f"{code:06d}{name:9}{TITLES.get(name, ''):55}".encode()
            + f"{units:24}{scale:<+4}{reference:<+11}{width:<3}".encode()
            for code, (name, units, scale, reference, width) in elements.items()
        ]
        sequences = {code: ("DRP", [101000, counter]) for code, counter, _ in _REPLICATIONS.values()}
        sequences |= {363001: ("PREPRO", []), 363002: ("SYNDATA", []), 363000 + self.virtmp: ("VIRTMP", [])}
        for name, members in self.sequences.items():
            codes = [code for member in members.split() for code in self._codes(member)]
            sequences[self.codes[name]] = (self.name if name == "REPORT" else name, codes)
        d = [
            f"{code}{name:64}".encode() + bytes([len(codes)]) + b"".join(b"%06d" % code for code in codes)
            for code, (name, codes) in sequences.items()
        ]
        a = f"102{self.name:64}".encode()
        bodies = b"\1" + a + bytes([len(b)]) + b"".join(b) + b"\0", b"\0\0" + bytes([len(d)]) + b"".join(d)
        return [*(message(11, 1, [1], body) for body in bodies), message(11, 0, [1], b"\0\0\0")]

    def data(self, reports, **options):
        body = b""
        for report in reports:
            bits = self._bits("REPORT", report)
            padding = -len(bits) % 8
            bits = f"{len(bits + '0' * padding) // 8 + 3:016b}{bits}{padding:08b}" + "0" * padding
            body += int(bits, 2).to_bytes(len(bits) // 8, "big")
        descriptors = [63000, self.codes["REPORT"], 102000, 31001, 206001, 63255]
        return message(102, len(reports), descriptors, body, **options)

    def _codes(self, member):
        if member[0] in _REPLICATIONS:
            return [_REPLICATIONS[member[0]][0], self.codes[member[1:-1]]]
        return [int(member) if member.isdigit() else self.codes[member]]

    def _bits(self, sequence, given):
        """`given` has numbers by mnemonic, and lists by sequence. An event may be a tuple, in order."""
        members, bits = self.sequences[sequence].split(), ""
        given = dict(zip(members, given, strict=False)) if isinstance(given, tuple) else given
        for member in members:
            if member[0] in _REPLICATIONS:
                entries = given.get(member[1:-1], [])
                bits += f"{len(entries):0{_REPLICATIONS[member[0]][2]}b}"
                bits += "".join(self._bits(member[1:-1], entry) for entry in entries)
            elif member == "SID":
                bits += "".join(f"{byte:08b}" for byte in given.get("SID", "A").ljust(8).encode())
            elif not member.isdigit():
                _, scale, reference, width = ELEMENTS[member]
                if member in ("XOB", "YOB"):
                    scale, reference, width = scale + 3, 1000 * reference, width + 10
                elif member == "PWO":
                    scale, width = scale + 1, width + 4
                value = given.get(member)
                bits += "1" * width if value is None else f"{round(value * 10**scale) - reference:0{width}b}"
        return bits


def message(category, subsets, descriptors, body, year=89, century=20, edition=3, flags=0x80):
    """Dated 1 January at 12 UTC."""
    if edition == 3:
        identity = bytes([0, 3, 7, 0, 0, category, 1, 12, 0, year, 1, 1, 12, 0, century])
    else:
        identity = struct.pack(">BHH7BH5B", 0, 7, 3, 0, 0, category, 0, 0, 12, 0, year, 1, 1, 12, 0, 0)
    packed = (code // 100000 << 14 | code // 1000 % 100 << 8 | code % 1000 for code in descriptors)
    description = struct.pack(f">BHB{len(descriptors)}HB", 0, subsets, flags, *packed, 0)
    sections = b"".join(
        (len(part) + 3).to_bytes(3, "big") + part for part in (identity, description, b"\0" + body)
    )
    return b"BUFR" + (len(sections) + 12).to_bytes(3, "big") + bytes([edition]) + sections + b"7777"


def blocked(messages, marker):
    """As Fortran records, with a length of this `struct` format before and after each."""
    padded = (entry + b"\0" * (8 - len(entry) % 8) for entry in messages)
    return b"".join(
        struct.pack(marker, len(entry)) + entry + struct.pack(marker, len(entry)) for entry in padded
    )

"""The BUFR tables embedded in an NCEP file, and their compilation into decoding programs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.observations.formats.bufr.framing import Message
from cycler_da.observations.formats.prepbufr.decoder import DecodingProgram, DecodingStep
from cycler_da.observations.formats.prepbufr.messages import BadMessageError

# Far above NCEP's longest layout, of some 600 descriptors nested 6 deep.
_MOST_DESCRIPTORS, _DEEPEST = 20_000, 30
_WIDEST_NUMBER = 56
_REPLICATION_COUNTS = {31000: 1, 31001: 8, 31002: 16}
_PROGRAM_CODES = 363_000


class TableBEntry(NamedTuple):
    """The definition of one element descriptor. `width` is in bits."""

    code: int
    mnemonic: str
    title: str
    units: str
    scale: int
    reference: int
    width: int


class EmbeddedTables:
    """The elements (Table B) and sequences (Table D) that a file's table messages define."""

    def __init__(self) -> None:
        self.elements: dict[int, TableBEntry] = {}
        self.sequences: dict[int, tuple[int, ...]] = {}
        self.sequence_names: dict[int, str] = {}

    def add(self, message: Message) -> None:
        """Add the entries of one table message, which are text in fields of fixed length."""
        if not message.subsets:
            return
        body = message.body
        try:
            position = 1 + 67 * body[0]  # The message types, which come again among the sequences.
            count, position = body[position], position + 1
            for _ in range(count):
                entry, position = body[position : position + 112].decode("latin-1"), position + 112
                self.elements[int(entry[:6])] = TableBEntry(
                    int(entry[:6]),
                    entry[6:14].strip(),
                    entry[14:70].strip(),
                    entry[70:94].strip().upper(),
                    *(int(entry[a:b].replace(" ", "")) for a, b in ((94, 98), (98, 109), (109, 112))),
                )
            count, position = body[position], position + 1
            for _ in range(count):
                code = int(body[position : position + 6])
                end = position + 71 + 6 * body[position + 70]
                self.sequences[code] = tuple(int(body[at : at + 6]) for at in range(position + 71, end, 6))
                self.sequence_names[code] = body[position + 6 : position + 14].decode("latin-1").strip()
                position = end
        except (IndexError, ValueError):
            raise BadMessageError("a message of tables is corrupt") from None

    def program_code(self, name: str) -> int | None:
        """Return the code by which events name an NCEP program. The tables list it as an empty sequence."""
        codes = (code for code, sequence_name in self.sequence_names.items() if sequence_name == name)
        return next((code - _PROGRAM_CODES for code in codes if 0 < code - _PROGRAM_CODES < 256), None)

    def compile(
        self, descriptors: Sequence[int], wanted: Sequence[str]
    ) -> tuple[DecodingProgram, list[TableBEntry]]:
        """Return the program that decodes one report, and the element that each step reads."""
        compiler = _Compiler(self, wanted)
        compiler.expand(descriptors, 0)
        steps: Array = np.array(compiler.steps, np.int64).reshape(-1, 5)
        if not len(steps):
            raise BadMessageError("a message describes no data")
        return DecodingProgram(*np.ascontiguousarray(steps.T)), compiler.elements


_NO_ELEMENT = TableBEntry(0, "", "", "NONE", 0, 0, 0)


class _Compiler:
    """Flattens nested sequences into decoding steps.

    Every step but the end of a loop reads some bits, so decoding always terminates.
    """

    def __init__(self, tables: EmbeddedTables, wanted: Sequence[str]) -> None:
        self._tables = tables
        self._slots = {name: slot for slot, name in enumerate(wanted)}
        self._operators = dict.fromkeys((201, 202, 207, 208), 0)
        self._descriptor_count = 0
        self.steps: list[list[int]] = []
        self.elements: list[TableBEntry] = []

    def expand(self, descriptors: Sequence[int], depth: int) -> None:
        """Append the steps for these descriptors, applying the operators among them."""
        self._descriptor_count += 1 + len(descriptors)
        if depth > _DEEPEST or self._descriptor_count > _MOST_DESCRIPTORS:
            raise BadMessageError("the tables describe a report without end")
        rest = self._with_replications_in_line(descriptors)
        for code in rest:
            kind, operator, operand = code // 100_000, code // 1000, code % 1000
            if kind == 0:
                self._element(code)
            elif kind == 1:
                counter = None if operand else next(rest, -1)
                self._replicate(operand, counter, [next(rest, -1) for _ in range(operator % 100)], depth)
            elif operator in self._operators:
                self._operators[operator] = operand
            elif operator == 206 and operand:  # The width of the next element, in case it is not known.
                if (code := next(rest, -1)) in self._tables.elements:
                    self._element(code)
                else:
                    self._add(DecodingStep.SKIP, operand)
            elif code in self._tables.sequences:
                self.expand(self._tables.sequences[code], depth + 1)
            else:
                raise _undefined(code)

    def _with_replications_in_line(self, descriptors: Sequence[int]) -> Iterator[int]:
        """Yield the descriptors with NCEP's replication sequences expanded.

        NCEP wraps a replication in a two-member sequence, which acts on the descriptor that follows it.
        """
        for code in descriptors:
            members = self._tables.sequences.get(code, ())
            yield from members if len(members) == 2 and members[0] == 101_000 else (code,)

    def _replicate(self, times: int, counter: int | None, members: list[int], depth: int) -> None:
        """Unroll a fixed replication, or append a loop for a delayed one, whose count is `counter`."""
        if counter is None:
            for _ in range(times):
                self.expand(members, depth + 1)
            return
        if counter not in _REPLICATION_COUNTS:
            raise _undefined(counter)
        start = len(self.steps)
        self._add(DecodingStep.LOOP, _REPLICATION_COUNTS[counter])
        self.expand(members, depth + 1)
        if len(self.steps) == start + 1:
            raise BadMessageError("the tables repeat an empty sequence")
        self._add(DecodingStep.END, 0, start)
        self.steps[start][2] = len(self.steps) - 1

    def _element(self, code: int) -> None:
        """Append the step for one element, as changed by the operators 201, 202, 207 and 208."""
        if (element := self._tables.elements.get(code)) is None:
            raise _undefined(code)
        scale, reference, width = element.scale, element.reference, element.width
        wider, finer, both, characters = self._operators.values()
        is_text = element.units.startswith("CCITT")
        if is_text:
            width = 8 * characters or width
        elif not element.units.startswith(("CODE", "FLAG")):
            width += (wider and wider - 128) + (10 * both + 2) // 3
            scale += (finer and finer - 128) + both
            reference *= 10**both
        if width < 1 or (
            not is_text and (width > _WIDEST_NUMBER or abs(scale) > 30 or abs(reference) > 2**60)
        ):
            raise BadMessageError(f"the tables give descriptor {code:06d} an impossible size")
        if is_text:
            self._add(DecodingStep.STATION if element.mnemonic == "SID" else DecodingStep.SKIP, width)
        elif element.mnemonic == "BYTCNT":
            self._add(DecodingStep.LENGTH, width)
        else:
            self._add(DecodingStep.NUMBER, width, self._slots.get(element.mnemonic, -1), scale, reference)
            self.elements[-1] = element

    def _add(
        self, step: DecodingStep, width: int, target: int = 0, scale: int = 0, reference: int = 0
    ) -> None:
        self.steps.append([step, width, target, scale, reference])
        self.elements.append(_NO_ELEMENT)


def _undefined(code: int) -> BadMessageError:
    return BadMessageError(f"a message uses descriptor {code:06d}, which the file's tables do not define")

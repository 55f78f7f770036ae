"""Observations in WMO BUFR.

`framing` finds the messages, `decoding` has ecCodes turn them into numbers, `layout` says which element each
number is, and `kinds` reads the reports by their descriptors.
"""

import logging
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from cycler_da.core.compute.chunks import map_chunks, split
from cycler_da.core.errors import InputError
from cycler_da.io.system.extras import eccodes
from cycler_da.observations.formats.bufr import decoding, framing, kinds, rows
from cycler_da.observations.formats.bufr.framing import Fault, Message
from cycler_da.observations.formats.bufr.reports import Gatherer
from cycler_da.observations.formats.compression import Content
from cycler_da.observations.table import Observations

log = logging.getLogger(__name__)

_MESSAGES_AT_ONCE = 500


@dataclass
class _Part:
    """What a run of messages holds."""

    columns: list[rows.Columns] = field(default_factory=list)
    unread: Counter[str] = field(default_factory=Counter)
    faults: list[Fault] = field(default_factory=list)


def recognises(content: Content) -> bool:
    return framing.is_bufr(content.data)


def read(content: Content) -> Observations:
    eccodes(content.path, "BUFR")
    messages, faults = framing.find_messages(content.data, content.whole)
    batches = [messages[chunk] for chunk in split(len(messages), _MESSAGES_AT_ONCE)]
    parts = map_chunks(partial(_read_part, content.path), batches)
    for part in parts:
        faults += part.faults
        content.unread.update(part.unread)
    if faults:
        _report(content, messages, sorted(faults))
    return Observations.concatenate([rows.table(part.columns) for part in parts])


def _read_part(path: Path, messages: list[Message]) -> _Part:
    part = _Part()
    gatherer = Gatherer()
    messages = [message for message in messages if message.subsets]
    for message, decoded in zip(messages, decoding.decode(path, messages), strict=True):
        if isinstance(decoded, str):
            part.faults.append(Fault(message.start, decoded))
        elif not gatherer.add(message, decoded):
            part.faults.append(Fault(message.start, "does not match its own descriptors"))
    for reports in gatherer.reports():
        if reading := kinds.read(reports):
            part.columns.append(rows.lay_out(reports, reading, part.unread))
        part.unread.update(rows.left_over(reports))
    return part


def _report(content: Content, messages: list[Message], faults: list[Fault]) -> None:
    failed = {fault.start for fault in faults}
    good = [message for message in messages if message.start not in failed]
    first = faults[0]
    cause = f"the BUFR message at byte {first.start} {first.cause}"
    if len(faults) > 1:
        cause += f", and {len(faults) - 1} more cannot be read, the last at byte {faults[-1].start}"
    if not good:
        raise InputError(f"{content.path}: nothing is readable: {cause}; {first.mend}")
    log.warning(
        "%s: %s; the whole messages are used (%d, with %d of the file's %d bytes); for the rest, %s",
        content.path,
        cause,
        len(good),
        sum(message.end - message.start for message in good),
        len(content.data),
        first.mend,
    )

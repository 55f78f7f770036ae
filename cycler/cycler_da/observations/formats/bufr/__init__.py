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
from cycler_da.observations.formats.bufr.framing import Message, MessageFault
from cycler_da.observations.formats.bufr.reports import ReportGrouper
from cycler_da.observations.formats.compression import FileContent
from cycler_da.observations.table import Observations

log = logging.getLogger(__name__)

_MESSAGES_AT_ONCE = 500


@dataclass
class _Batch:
    """The table columns, unread counts and faults from one batch of messages."""

    columns: list[rows.Columns] = field(default_factory=list)
    unread: Counter[str] = field(default_factory=Counter)
    faults: list[MessageFault] = field(default_factory=list)


def recognises(content: FileContent) -> bool:
    """Return whether the file holds a BUFR message near its start. This needs no ecCodes."""
    return framing.is_bufr(content.data)


def read(content: FileContent) -> Observations:
    """Read a BUFR file, decoding batches of messages in parallel and skipping damaged messages."""
    eccodes(content.path, "BUFR")
    messages, faults = framing.find_messages(content.data, content.whole)
    groups = [messages[chunk] for chunk in split(len(messages), _MESSAGES_AT_ONCE)]
    batches = map_chunks(partial(_read_batch, content.path), groups)
    for batch in batches:
        faults += batch.faults
        content.unread.update(batch.unread)
    if faults:
        _report(content, messages, sorted(faults))
    return Observations.concatenate([rows.table(batch.columns) for batch in batches])


def _read_batch(path: Path, messages: list[Message]) -> _Batch:
    """Decode some messages, and read the reports that share a layout together."""
    batch = _Batch()
    grouper = ReportGrouper()
    messages = [message for message in messages if message.subsets]
    for message, decoded in zip(messages, decoding.decode(path, messages), strict=True):
        if isinstance(decoded, str):
            batch.faults.append(MessageFault(message.start, decoded))
        elif not grouper.add(message, decoded):
            batch.faults.append(MessageFault(message.start, "does not match its own descriptors"))
    for reports in grouper.reports():
        if located := kinds.read(reports):
            batch.columns.append(rows.to_columns(reports, located, batch.unread))
        batch.unread.update(rows.count_unread(reports))
    return batch


def _report(content: FileContent, messages: list[Message], faults: list[MessageFault]) -> None:
    """Log one warning about the faults, or raise InputError if no message is readable."""
    failed = {fault.start for fault in faults}
    good = [message for message in messages if message.start not in failed]
    first = faults[0]
    cause = f"the BUFR message at byte {first.start} {first.cause}"
    if len(faults) > 1:
        cause += f", and {len(faults) - 1} more cannot be read, the last at byte {faults[-1].start}"
    if not good:
        raise InputError(f"{content.path}: nothing is readable: {cause}; {first.remedy}")
    log.warning(
        "%s: %s; the whole messages are used (%d, with %d of the file's %d bytes); for the rest, %s",
        content.path,
        cause,
        len(good),
        sum(message.end - message.start for message in good),
        len(content.data),
        first.remedy,
    )

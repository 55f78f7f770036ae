"""The worker process in which ecCodes runs. It is started as a script, and imports nothing from cycler.

It reads pickled requests from standard input and answers each message at once, so that the parent knows which
message caused a crash.
"""

import contextlib
import itertools
import os
import pickle
import resource
import signal
import sys
from typing import Any

_MOST_MEMORY = 4 << 30
# A few compressed bytes can claim to stand for gigabytes. Real messages hold under 10 values a byte.
_MOST_VALUES, _MORE_PER_BYTE = 100_000, 500


def main() -> None:
    """Answer requests under limits on memory and processor time, until standard input ends."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What ecCodes prints must not get among the answers.
    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    import eccodes

    for limit, most in ((resource.RLIMIT_CORE, 0), (resource.RLIMIT_AS, _MOST_MEMORY)):
        with contextlib.suppress(ValueError, OSError):  # It is lower already, or this system has none.
            resource.setrlimit(limit, (most, most))
    # Otherwise a text that is the same in all compressed subsets is listed once, and those after it shift.
    eccodes.codes_bufr_multi_element_constant_arrays_on()

    def answer(content: Any) -> None:
        pickle.dump(content, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()

    answer("ready")
    while True:  # Until the input ends, which ends the process.
        described = set()
        for template, data, seconds in pickle.load(sys.stdin.buffer):
            # The signal ends the process even inside C. It counts processor time, so load cannot set it off.
            signal.setitimer(signal.ITIMER_PROF, seconds)
            try:
                result = _decode(eccodes, data, template not in described)
                described.add(template)
            except (MemoryError, eccodes.MemoryAllocationError):
                return  # ecCodes leaks on errors, so the message gets another chance in a new process.
            except Exception as error:
                result = (type(error).__name__, str(error))
            signal.setitimer(signal.ITIMER_PROF, 0)
            answer(result)


def _decode(eccodes: Any, data: bytes, describe: bool) -> tuple[Any, ...]:
    """Return all of a message's numbers and strings, and its expanded descriptors if `describe` is true."""
    handle = eccodes.codes_new_from_message(data)
    try:
        template = None
        if describe:
            try:
                codes = eccodes.codes_get_long_array(handle, "expandedCodes")
            except eccodes.CodesInternalError:
                raise LookupError from None
            names = eccodes.codes_get_string_array(handle, "expandedAbbreviations")
            descriptors = eccodes.codes_get_long_array(handle, "unexpandedDescriptors").tolist()
            template = codes.tolist(), names, _count_elements(eccodes, handle, descriptors)[1]
        eccodes.codes_set_long(handle, "skipExtraKeyAttributes", 1)
        eccodes.codes_set_long(handle, "unpack", 1)
        if eccodes.codes_get_size(handle, "numericValues") > _MOST_VALUES + _MORE_PER_BYTE * len(data):
            raise ValueError("too many values for its size")
        numbers = eccodes.codes_get_double_array(handle, "numericValues")
        has_texts = eccodes.codes_get_size(handle, "stringValues")
        texts = eccodes.codes_get_string_array(handle, "stringValues") if has_texts else []
        return numbers.tobytes(), texts, template
    finally:
        eccodes.codes_release(handle)


def _count_elements(eccodes: Any, handle: int, codes: list[int]) -> tuple[int, list[int]]:
    """Count the elements that these descriptors expand to, in all and within each delayed
    replication.

    ecCodes' expanded descriptors also state a replication's size, but wrongly where it is more than 63.
    """
    total, loops = 0, list[int]()
    stream = iter(codes)
    for code in stream:
        kind, width, times = code // 100_000, code // 1000 % 100, code % 1000
        if kind == 0:
            total += 1
        elif kind == 3:
            eccodes.codes_set_long(handle, "sequences", code)
            size, inner = _count_elements(
                eccodes, handle, eccodes.codes_get_long_array(handle, "sequences").tolist()
            )
            total, loops = total + size, loops + inner
        elif kind == 1 and times:
            size, inner = _count_elements(eccodes, handle, list(itertools.islice(stream, width)))
            total, loops = total + times * size, loops + times * inner
        elif kind == 1:  # Its count comes first, and is an element too.
            size, inner = _count_elements(eccodes, handle, list(itertools.islice(stream, 1, width + 1)))
            total, loops = total + 1 + size, [*loops, size, *inner]
    return total, loops


if __name__ == "__main__":
    main()

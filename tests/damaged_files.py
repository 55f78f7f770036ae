"""Reading files that tests build, whole and damaged."""

import tracemalloc
from collections import Counter

import numpy as np

from cycler_da.core.errors import InputError
from cycler_da.observations.formats.registry import read_observations
from mutation import mutate


def read(folder, content):
    (folder / "obs").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_observations(folder / "obs")


def rows(table, variable):
    return table[table.of_variable(variable)]


def flags(table):
    return list(table.column("flagged") == 1)


def outcomes_of_mutations(folder, content, count):
    """How often the result was data, and how often a refusal. Anything else, or much memory, fails."""
    random, outcomes, whole = np.random.default_rng(3), Counter(), len(read(folder, content))
    for trial in range(count):
        if trial % 16 == 0:  # Tracing is slow.
            tracemalloc.start()
        try:
            table = read(folder, mutate(mutate(content, random), random))
            assert len(table) <= 3 * whole and not np.isnat(table.time).any()
            outcomes["data"] += 1
        except InputError as error:
            assert str(error).startswith(str(folder / "obs"))
            outcomes["refused"] += 1
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert peak < 20e6
    return outcomes

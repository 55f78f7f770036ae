"""Reuse of large arrays' memory.

The operating system clears fresh memory page by page on first use, which can take as long as a transform.
"""

import weakref

import numpy as np

from cycler_da.core.arrays import Array


class BufferPool:
    """A source of float64 arrays of one size, for an operator's results.

    An array's memory returns to the pool when the last view of it is dropped.
    """

    def __init__(self, size: int) -> None:
        self._size, self._free = size, list[Array]()

    def empty(self) -> Array:
        """Lend an uninitialised array."""
        try:
            memory = self._free.pop()
        except IndexError:
            memory = np.empty(self._size)
        # Through the buffer, so that views refer to `lent`, and not straight to `memory`.
        lent = np.frombuffer(memory.data)
        weakref.finalize(lent, self._keep, self._free, memory).atexit = False
        return lent

    @staticmethod
    def _keep(free: list[Array], memory: Array) -> None:
        if not free:
            free.append(memory)

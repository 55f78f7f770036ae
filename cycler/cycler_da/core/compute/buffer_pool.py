"""Large arrays whose memory is used again.

The system clears fresh memory a page at a time as it is first touched, which can take as long as a transform.
"""

import weakref

import numpy as np

from cycler_da.core.arrays import Array


class BufferPool:
    """For an operator's results, of one size. Memory comes back when the last view of it is dropped."""

    def __init__(self, size: int) -> None:
        self._size, self._free = size, list[Array]()

    def empty(self) -> Array:
        try:
            memory = self._free.pop()
        except IndexError:
            memory = np.empty(self._size)
        # Through the buffer, so that views refer to `lent`, and not straight to `memory`.
        weakref.finalize(lent := np.frombuffer(memory.data), self._keep, self._free, memory).atexit = False
        return lent

    @staticmethod
    def _keep(free: list[Array], memory: Array) -> None:
        if not free:
            free.append(memory)

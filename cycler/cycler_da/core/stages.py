"""The named stages of a piece of work, timed and announced."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Stages:
    """A timer of named stages.

    `with stages("forecast"):` adds the block's duration to `seconds`, and passes its name to `progress`.
    """

    def __init__(self, progress: Callable[[str], None] = lambda _: None) -> None:
        self.progress = progress
        self.seconds: dict[str, float] = {}

    @contextmanager
    def __call__(self, name: str) -> Iterator[None]:
        self.progress(name.replace("_", " "))
        start = time.perf_counter()
        yield
        self.seconds[name] = round(self.seconds.get(name, 0) + time.perf_counter() - start, 4)

"""The cache that a campaign's experiments share: nature's states, and the observations of them."""

import hashlib
import os
import socket
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from cycler_da import __version__
from cycler_da.core.arrays import Array
from cycler_da.io.system.storage import replacing
from cycler_da.observations.table import COLUMNS, TEXT_COLUMNS, Observations


class CampaignCache:
    """Stores each result on disk, under a `key` that holds all that it depends on.

    With no folder, nothing is stored and `make` is called each time.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder

    def state(self, key: object, make: Callable[[], Array]) -> Array:
        return self._arrays("truth", key, lambda: {"state": make()})["state"]

    def observations(self, key: object, make: Callable[[], Observations]) -> Observations:
        return _table(self._arrays("observations", key, lambda: _columns(make()))) if self._folder else make()

    def _arrays(self, kind: str, key: object, make: Callable[[], dict[str, Array]]) -> dict[str, Array]:
        if not self._folder:
            return make()
        digest = hashlib.sha256(repr((__version__, key)).encode()).hexdigest()[:24]
        path = self._folder / kind / f"{digest}.npz"
        # What is absent or damaged is made again.
        with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), path.open("rb") as file:
            return dict(np.load(file))
        arrays = make()
        path.parent.mkdir(parents=True, exist_ok=True)
        with (
            replacing(path, f".{socket.gethostname()}.{os.getpid()}") as partial,
            partial.open("wb") as output,
        ):
            np.savez(output, allow_pickle=False, **arrays)
        return arrays


def _columns(table: Observations) -> dict[str, Array]:
    """Convert a table to plain arrays. A text column becomes its codes and its names."""
    columns = {name: getattr(table, name) for name in COLUMNS}
    for name in TEXT_COLUMNS:
        columns[name], columns[f"{name}_names"] = columns[name].codes, np.array(columns[name].categories, str)
    return columns | dict(table.metadata)


def _table(columns: dict[str, Array]) -> Observations:
    """Rebuild a table from the arrays that `_columns` made."""
    for name in TEXT_COLUMNS:
        columns[name] = pd.Categorical.from_codes(columns[name], columns.pop(f"{name}_names").tolist())
    return Observations.build(**columns)

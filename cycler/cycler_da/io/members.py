"""The members of an ensemble in users' files: one to a file, or along a dimension."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import xarray as xr

from cycler_da.io.background import GriddedFile
from cycler_da.io.formats.source import open_source
from cycler_da.io.options import BackgroundOptions

_MEMBER = re.compile(
    r"(number|reali[sz]ation|members?|mem|ens|ensemble)(_?(members?|id|index|number|\d+))?", re.IGNORECASE
)


def members_in(paths: Sequence[Path], layout: BackgroundOptions) -> Iterator[GriddedFile]:
    for path in paths:
        source = open_source(path)
        with source.opened(layout.group_path) as dataset:
            along = {str(dim): size for dim, size in dataset.sizes.items() if _is_member(dataset, str(dim))}
        dim, count = max(along.items(), key=lambda own: own[1], default=("", 1))
        for member in range(count):
            select = layout.select | ({dim: member} if count > 1 else {})
            yield GriddedFile(source, layout.model_copy(update={"select": select}))


def _is_member(dataset: xr.Dataset, dim: str) -> bool:
    said = dataset[dim].attrs
    return (
        bool(_MEMBER.fullmatch(dim)) or said.get("standard_name") == "realization" or said.get("axis") == "E"
    )

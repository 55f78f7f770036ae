"""Finding the members of an ensemble in users' files: one to a file, or along a dimension."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import xarray as xr

from cycler_da.io.background import GriddedFile
from cycler_da.io.formats.source import GridSource, open_source
from cycler_da.io.options import BackgroundOptions

_MEMBER = re.compile(
    r"(number|reali[sz]ation|members?|mem|ens|ensemble)(_?(members?|id|index|number|\d+))?", re.IGNORECASE
)


def members_in(paths: Sequence[Path | GridSource], layout: BackgroundOptions) -> Iterator[GriddedFile]:
    """Yield each ensemble member in the files, as a `GriddedFile` that selects that member."""
    for path in paths:
        source = open_source(path) if isinstance(path, Path) else path
        with source.opened(layout.group_path) as dataset:
            member_dims = {
                str(dim): size for dim, size in dataset.sizes.items() if _is_member_dim(dataset, str(dim))
            }
        dim, count = max(member_dims.items(), key=lambda item: item[1], default=("", 1))
        for member in range(count):
            select = layout.select | ({dim: member} if count > 1 else {})
            yield GriddedFile(source, layout.model_copy(update={"select": select}))


def _is_member_dim(dataset: xr.Dataset, dim: str) -> bool:
    """Whether a dimension's name or CF attributes mark it as the ensemble's."""
    attributes = dataset[dim].attrs
    return (
        bool(_MEMBER.fullmatch(dim))
        or attributes.get("standard_name") == "realization"
        or attributes.get("axis") == "E"
    )

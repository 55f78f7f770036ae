"""The formats that observations are written in, and the writing of one whole file."""

import gzip
import logging
import os
import shutil
from pathlib import Path
from typing import Protocol

from cycler_da.core.errors import InputError, suggest
from cycler_da.io.system.storage import flush, size_limit_behind, too_large
from cycler_da.observations.formats.damage import list_counts
from cycler_da.observations.table import Observations
from cycler_da.observations.writers import csv, dart, ioda, netcdf
from cycler_da.observations.writers.output_table import Losses, OutputTable

log = logging.getLogger(__name__)


class FormatWriter(Protocol):
    """The interface of a writer module: `write` makes the file, and returns what it could not hold."""

    def write(self, output_table: OutputTable, path: Path) -> Losses: ...


WRITERS: dict[str, FormatWriter] = {"csv": csv, "netcdf": netcdf, "ioda": ioda, "dart": dart}


def choose_format(output: Path, requested: str | None) -> str:
    """Return the format that `--format` requests, or else the one that the output's name implies."""
    if requested is not None:
        if requested.strip().lower() not in WRITERS:
            raise InputError(
                f"--format: '{requested}' is not a format that is written; {suggest(requested, WRITERS)}"
            )
        return requested.strip().lower()
    name = output.name.lower().removesuffix(".gz")
    if name.endswith(".csv"):
        return "csv"
    if name.endswith((".out", ".final")):
        return "dart"
    if "ioda" in name or name.endswith((".nc4", ".h5")):
        return "ioda"
    if name.endswith(".nc"):
        return "netcdf"
    if name.startswith("obs_seq"):
        return "dart"
    raise InputError(
        f"{output}: its name does not say which format to write; end it in .csv, .nc, .nc4 (IODA) or "
        f".out (DART), or give --format with one of {', '.join(WRITERS)}"
    )


def write_observations(output_table: OutputTable, output: Path, format: str) -> Observations:
    """Write a file atomically, gzipped if its name ends in .gz, and return the rows that it holds."""
    target = Path(os.path.realpath(output))
    partial, packed = (
        target.with_name(f".cycler-{os.getpid()}.{ending}") for ending in ("partial", "packed")
    )
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{output}: is a folder or a device; give the name of a file to write")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.touch()  # HDF5 would report any failure to create it as one of permission.
            losses = WRITERS[format].write(output_table, partial)
            if output.name.lower().endswith(".gz"):
                _pack(partial, packed)
                packed.replace(partial)
            flush(partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
            packed.unlink(missing_ok=True)
    except (OSError, RuntimeError) as error:  # The second is the NetCDF library's.
        if size_limit_behind(error):
            raise too_large(output) from None
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{output}: cannot be written ({cause}); check the folder and its free space"
        ) from None
    _report(output, losses)
    return output_table.observations if losses.written.all() else output_table.observations[losses.written]


def _pack(source: Path, target: Path) -> None:
    """Gzip a file with no name and no time in the header, so that the same values give the same bytes."""
    with source.open("rb") as plain, target.open("wb") as file, gzip.GzipFile("", "wb", 4, file, 0) as packed:
        shutil.copyfileobj(plain, packed, 1 << 20)


def _report(output: Path, losses: Losses) -> None:
    """Log one warning that lists what the format could not hold."""
    parts = [f"values left out: {list_counts(losses.values)}"] if losses.values else []
    parts += [f"values written without their {list_counts(losses.details)}"] if losses.details else []
    if parts:
        log.warning(
            "%s: the format cannot hold everything; %s; CSV and NetCDF keep all", output, "; ".join(parts)
        )

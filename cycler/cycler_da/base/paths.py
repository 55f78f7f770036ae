"""Finding files by a pattern. No numerical library is imported here."""

import glob
from datetime import datetime
from pathlib import Path

from cycler_da.base.times import fill_template


def find_files(pattern: str, time: datetime) -> list[Path]:
    name = fill_template(pattern, time)
    if Path(name).is_file():
        return [Path(name)]
    # Folders may have [ in their names.
    wildcards = glob.escape(name).replace("[*]", "*").replace("[?]", "?")
    return sorted(path for path in map(Path, glob.glob(wildcards)) if path.is_file())  # noqa: PTH207

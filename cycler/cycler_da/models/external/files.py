"""The model `files`: backgrounds that were made elsewhere, or by another run."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from cycler_da.core.errors import InputError
from cycler_da.io.background import GriddedFile
from cycler_da.io.region import on_region
from cycler_da.models.external.cycling import GriddedBuilder, GriddedForecast, GriddedInitialCondition
from cycler_da.models.external.options import FilesOptions


class FilesBuilder(GriddedBuilder[FilesOptions]):
    """Reads each cycle's background from files, in place of running a model."""

    def run(
        self, start: GriddedInitialCondition, time: datetime, slots: Sequence[datetime]
    ) -> GriddedForecast:
        """Read the background at `time`, which is required, and at any other slot that has a file."""
        options, arrivals = self.options, self.setting.arrivals
        assert arrivals
        # Each time may have a file of its own. The analysis time's files come first, and take precedence.
        paths = arrivals.require(options.patterns(start.time, time), time, options) + [
            path
            for slot in slots
            for pattern in options.patterns(start.time, slot, slot == time)
            for path in arrivals.optional(pattern, slot, options, time)
        ]
        files = [self.open(path) for path in dict.fromkeys(paths)]
        return GriddedForecast.read(files, time, slots)

    def open(self, path: Path) -> GriddedFile:
        """Open a file and cut it to `model.region`.

        An unreadable download is discarded, to be fetched again.
        """
        try:
            file = super().open(path)
        except InputError:
            assert self.setting.arrivals
            self.setting.arrivals.pass_over(path)
            raise
        return on_region(file, self.options.region, self.setting.layout) if self.options.region else file

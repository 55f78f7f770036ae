"""`files`: backgrounds that someone else made, or another run."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from cycler_da.core.errors import InputError
from cycler_da.io.background import GriddedFile, read_forecast
from cycler_da.io.region import on_region
from cycler_da.models.external.cycling import GriddedBuilder, GriddedForecast, GriddedInitialCondition
from cycler_da.models.external.options import FilesOptions


class FilesBuilder(GriddedBuilder[FilesOptions]):
    def run(
        self, start: GriddedInitialCondition, time: datetime, slots: Sequence[datetime]
    ) -> GriddedForecast:
        options, arrivals = self.options, self.setting.arrivals
        assert arrivals
        # Each time may have a file of its own. The analysis time's come first, and so have the last word.
        paths = arrivals.require(options.patterns(start.time, time), time, options) + [
            path
            for slot in slots
            for pattern in options.patterns(start.time, slot, slot == time)
            for path in arrivals.optional(pattern, slot, options, time)
        ]
        files = [self.open(path) for path in dict.fromkeys(paths)]
        background, trajectory = read_forecast(files, time, slots[0], slots[-1])
        if len(trajectory.times) == 1:
            background.require_own_time()
        return GriddedForecast(background, trajectory)

    def open(self, path: Path) -> GriddedFile:
        try:
            file = super().open(path)
        except InputError:
            assert self.setting.arrivals
            self.setting.arrivals.pass_over(path)
            raise
        return on_region(file, self.options.region, self.setting.layout) if self.options.region else file

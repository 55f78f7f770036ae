"""Options of the scores. No numerical library is imported here."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from cycler_da.core.options import FilePath, OneOrMore, Options, wrong_key

USUAL_REGIONS = ("global", "northern_extratropics", "tropics", "southern_extratropics")


class BoxOptions(Options):
    """A region to score, in degrees."""

    south: float = Field(-90, ge=-90, le=90, description="Its southern edge.")
    north: float = Field(90, ge=-90, le=90, description="Its northern edge.")
    west: float = Field(0, ge=-360, le=360, description="Its western edge.")
    east: float = Field(360, ge=-360, le=360, description="Its eastern edge, going east from there.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.north <= self.south:
            raise wrong_key("north", "must be north of `south`")
        return self


class VerificationOptions(Options):
    """What scores.csv holds."""

    levels_hpa: OneOrMore[Annotated[float, Field(gt=0, le=1100)]] = Field(
        (850, 500, 250),
        min_length=1,
        description="Where fields are scored against the truth and the analyses.",
    )
    regions: Annotated[dict[str, BoxOptions], BeforeValidator(lambda given: given or {})] = Field(
        default_factory=dict,
        description="Boxes by name, besides the globe, the tropics and the extratropics.",
    )
    climatology: FilePath | None = Field(
        None,
        description="A gridded file for the anomaly correlation; of several times, the nearest in the year. "
        "By "
        "default anomalies are from the reference's own mean at each latitude.",
    )

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for name in self.regions.keys() & USUAL_REGIONS:
            raise wrong_key(f"regions.{name}", "is always scored; give this box another name")
        return self

"""Options of the scores. No numerical library is imported here."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from cycler_da.core.options import FilePath, OneOrMore, Options, wrong_key

STANDARD_REGIONS = ("global", "northern_extratropics", "tropics", "southern_extratropics")


class BoxOptions(Options):
    """A region to score, in degrees."""

    south: float = Field(-90, ge=-90, le=90, description="The latitude of the southern edge.")
    north: float = Field(90, ge=-90, le=90, description="The latitude of the northern edge.")
    west: float = Field(0, ge=-360, le=360, description="The longitude of the western edge.")
    east: float = Field(
        360, ge=-360, le=360, description="The longitude of the eastern edge, going east from `west`."
    )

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
        description="The pressure levels at which fields are scored against the truth and the analyses.",
    )
    regions: Annotated[dict[str, BoxOptions], BeforeValidator(lambda regions: regions or {})] = Field(
        default_factory=dict,
        description="Named boxes to score, besides the globe, the tropics and the extratropics.",
    )
    climatology: FilePath | None = Field(
        None,
        description="A gridded climatology for the anomaly correlation. If it has several times, the nearest "
        "in the year is used. By default anomalies are taken from the reference's mean at each latitude.",
    )

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for name in self.regions.keys() & STANDARD_REGIONS:
            raise wrong_key(f"regions.{name}", "is always scored; give this box another name")
        return self

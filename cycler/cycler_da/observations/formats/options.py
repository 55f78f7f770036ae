"""Options that say what an observation file leaves unsaid. No numerical library is imported here."""

from typing import Annotated

from pydantic import AfterValidator, Field

from cycler_da.base.options import Options


class ReadingOptions(Options):
    """How to read a source's files."""

    type: Annotated[str, AfterValidator(lambda name: name.strip().lower())] | None = Field(
        None, description="The observation type of rows that name none."
    )

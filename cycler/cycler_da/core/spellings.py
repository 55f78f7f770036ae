"""Second spellings of config keys, such as the field's usual abbreviations."""

from typing import Any

from pydantic import model_validator

from cycler_da.core.options import wrong_key

# Each second spelling, and the key that stored configs have. Sections add theirs as they are defined.
SPELLINGS: dict[str, str] = {}


def second_spellings(**keys: str) -> Any:
    """A validator that lets a section's keys be spelt in a second way, as in `rtps="relax_spread"`."""
    SPELLINGS.update(keys)

    def respell(cls: type, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for second, first in keys.items():
            if second in given and first in given:
                raise wrong_key(second, f"is another spelling of `{first}`; keep one of them")
        return {keys.get(key, key): value for key, value in given.items()}

    return model_validator(mode="before")(classmethod(respell))  # type: ignore[arg-type]

"""How a run that an earlier release started goes on under this one. No numerical library is imported here.

Every default that a release changes or adds, and that alters results, has a row in `CHANGED_DEFAULTS`.
"""

from typing import Any, NamedTuple

from pydantic import BaseModel


class ChangedDefault(NamedTuple):
    """A default that `release` changed. Setting the dotted `key` to `earlier` gives the old behaviour.

    If the key belongs to a model, such as its levels, physics or time stepper, a run keeps the earlier value
    for as long as it lasts, because its state was made with that value. Other keys take the new default.
    """

    release: str
    key: str
    earlier: Any
    meaning: str

    @property
    def is_kept(self) -> bool:
        """Whether a run that an earlier release started keeps the earlier value."""
        return self.key.startswith(("model.", "nature."))


CHANGED_DEFAULTS = [
    ChangedDefault(
        "0.2.0",
        "quality_control.source_check.enabled",
        False,
        "faulty sources are set aside, and B rises warily",
    ),
    ChangedDefault("0.2.0", "on_blow_up", "fail", "a run with `cycles.end: now` recovers from a blow-up"),
]


def changed_since(release: str, config: BaseModel) -> list[ChangedDefault]:
    """Return the defaults that changed after `release`, among the keys that `config` has and leaves unset."""
    return [
        change
        for change in CHANGED_DEFAULTS
        if _numbers(change.release) > _numbers(release) and _is_left_to_default(config, change.key)
    ]


def _numbers(release: str) -> list[int]:
    return [int(part) for part in release.split(".") if part.isdigit()]


def _is_left_to_default(section: Any, key: str) -> bool:
    name, _, rest = key.partition(".")
    if not isinstance(section, BaseModel) or name not in type(section).model_fields:
        return False
    return _is_left_to_default(getattr(section, name), rest) if rest else name not in section.model_fields_set

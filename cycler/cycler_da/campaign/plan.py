"""Reads a campaign's file, and expands it into runs. No numerical library is imported here."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from cycler_da.config import layers
from cycler_da.config.config import Config
from cycler_da.config.config_file import config_of, default_output, validated
from cycler_da.config.document import Document, Key
from cycler_da.core.errors import InputError, suggest
from cycler_da.core.options import FilePath, OneOrMore, Options

_MOST_RUNS = 10_000
_NAME = re.compile(r"\w[\w.+=-]{0,150}", re.ASCII)


class CampaignOptions(Options):
    """A campaign's file. Overrides are config keys, nested or dotted, and are merged as with `extends`."""

    base: Any = Field(description="The config that every experiment starts from: its path, or its keys.")
    output: FilePath = Field(
        description="The campaign's directory. By default `runs/NAME` for a file NAME.yaml."
    )
    set: Any = Field(None, description="Overrides for every experiment.")
    experiments: Any = Field(
        None, description="Overrides by experiment name, or a list of overrides that each have a `name`."
    )
    matrix: Annotated[dict[str, OneOrMore[Any]], BeforeValidator(lambda matrix: matrix or {})] = Field(
        default_factory=dict, description="Dotted keys, each with a list of values. Every combination is run."
    )
    seeds: OneOrMore[Annotated[int, Field(ge=0)]] = Field(
        (), description="Every experiment is run once with each of these seeds."
    )
    control: str | None = Field(
        None,
        description="The experiment to compare the others with. By default `control`, or else the first.",
    )
    discard: int | None = Field(
        None, ge=0, description="How many spin-up cycles the comparison leaves out. By default a quarter."
    )
    confidence: float = Field(
        0.95, ge=0.5, lt=1, description="The confidence level of the comparison's intervals."
    )


class PlannedRun(NamedTuple):
    """One run of a campaign: an experiment with one seed."""

    experiment: str
    seed: int | None
    config: Config

    @property
    def name(self) -> str:
        return self.config.output.name


@dataclass(frozen=True)
class Plan:
    """A campaign's options, the name of its control experiment, and its runs (`members`)."""

    options: CampaignOptions
    control: str
    members: tuple[PlannedRun, ...]

    @property
    def shared(self) -> Path:
        """The folder for the truth and the observations that the runs share."""
        return self.options.output / ".shared"


class _Choice(NamedTuple):
    """One point on an axis of the campaign: a named experiment, or one value of a matrix key.

    `label` is its part of the experiment's name. `at` is where the campaign's file holds its overrides, or
    its value for the config key `key`.
    """

    label: str
    at: Key
    key: Key = ()


def is_campaign(path: Path) -> bool:
    """Return whether a YAML file is a campaign, and not a single config."""
    return "base" in layers.read_document(path).tree


def read_plan(path: Path, settings: Sequence[str] = (), output: Path | None = None) -> Plan:
    """Read a campaign's file, and validate the config of every run. `settings` apply to every experiment."""
    file = layers.read_document(path)
    if "base" not in file.tree:
        raise InputError(f"{path}: has no `base`, the config to start from; a config goes to `cycler run`")
    options = validated(CampaignOptions, file, {"output": default_output(path)}, {"output": output})
    base = (layers.resolved if isinstance(options.base, dict) else layers.inherited)(file, ("base",))
    _override(base, file, _Choice("", ("set",)))
    layers.apply_settings(base, settings)
    axes = [axis for axis in (_experiments(file), *(_axis(file, key) for key in options.matrix)) if axis]
    seeds: Sequence[int | None] = list(dict.fromkeys(options.seeds)) or [None]
    if not axes or math.prod(map(len, axes)) * len(seeds) > _MOST_RUNS:
        raise InputError(f"{path}: should make from 1 to {_MOST_RUNS:,} runs, by `experiments` or `matrix`")
    members = []
    for choices in itertools.product(*axes):
        name = "_".join(choice.label for choice in choices)
        document = base.copy()
        for choice in choices:
            _override(document, file, choice)
        for seed in seeds:
            folder = options.output / (f"{name}_seed{seed}" if len(seeds) > 1 else name)
            try:
                config = config_of(document, {"workers": 1}, {"output": folder, "seed": seed})
            except InputError as error:
                raise InputError(f"{error} (in the experiment {name})") from None
            members.append(PlannedRun(name, seed, config))
    folders = [member.name.lower() for member in members] + ["comparison.csv", "campaign.json"]
    for name in (name for name in folders if folders.count(name) > 1):
        raise InputError(f"{path}: two experiments would have the name '{name}'; rename one")
    names = [member.experiment for member in members]
    control = options.control or ("control" if "control" in names else names[0])
    if control not in names:
        raise InputError(
            f"{file.origin(('control',))}: control: '{control}' is no experiment; "
            f"{suggest(control, set(names))}"
        )
    return Plan(options, control, tuple(members))


def _override(document: Document, file: Document, choice: _Choice) -> None:
    """Apply one choice of the campaign's `file` to an experiment's `document`."""
    if choice.key:
        layers.lay_value(document, file, choice.at, choice.key)
    else:
        layers.lay(document, file, choice.at)
        document.remove(("name",))
    layers.add_sources(document)


def _experiments(file: Document) -> list[_Choice]:
    """Return the choices under `experiments`, which may be a mapping or a list."""
    experiments = file.get(("experiments",)) or {}
    choices = []
    if not isinstance(experiments, dict | list):
        raise InputError(
            f"{file.origin(('experiments',))}: experiments: should be names, each with overrides"
        )
    for label in experiments if isinstance(experiments, dict) else map(str, range(len(experiments))):
        at = ("experiments", label)
        name = (
            label
            if isinstance(experiments, dict)
            else str(file.get((*at, "name")) or f"experiment{int(label) + 1}")
        )
        if not _NAME.fullmatch(name):
            raise InputError(
                f"{file.origin(at)}: '{name}' cannot name a folder; use letters, digits, _ and -"
            )
        choices.append(_Choice(name, at))
    return choices


def _axis(file: Document, dotted: str) -> list[_Choice]:
    """Return a choice for each value of one matrix key, labelled by the value if it can name a folder."""
    at = ("matrix", dotted)
    values = file.get(at)
    key = tuple(dotted.split("."))
    if not (isinstance(values, list) and values):
        raise InputError(
            f"{file.origin(at)}: matrix.{dotted}: should be a list, as in `analysis.method: [3dvar, fgat]`"
        )
    choices = []
    for number, value in enumerate(values):
        parts = value if isinstance(value, list) else [] if value is None else [value]
        label = f"{key[-1]}-{'+'.join(map(str, parts)) or 'none'}"
        label = label if _NAME.fullmatch(label) else f"{re.sub(r'[^A-Za-z0-9]', '_', key[-1])}-{number + 1}"
        choices.append(_Choice(label, (*at, str(number)), key))
    return choices

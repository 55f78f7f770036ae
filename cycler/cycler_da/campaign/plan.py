"""A campaign's file, and the experiments that it stands for. No numerical library is imported here."""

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
from cycler_da.config.config_file import config_of, usual_output, validated
from cycler_da.config.document import Document, Key
from cycler_da.core.errors import InputError, suggest
from cycler_da.core.options import FilePath, OneOrMore, Options

_MOST_RUNS = 10_000
_NAME = re.compile(r"\w[\w.+=-]{0,150}", re.ASCII)


class CampaignOptions(Options):
    """A campaign's file. Overrides are a config's keys, nested or dotted, and act as over `extends`."""

    base: Any = Field(description="The path of the config that every experiment starts from, or that config.")
    output: FilePath = Field(description="Its directory. By default `runs/` and the file's own name.")
    set: Any = Field(None, description="Overrides for every experiment.")
    experiments: Any = Field(
        None, description="Each one's name and overrides; or a list of overrides with `name`."
    )
    matrix: Annotated[dict[str, OneOrMore[Any]], BeforeValidator(lambda given: given or {})] = Field(
        default_factory=dict, description="Dotted keys, each with a list of values. Every combination is run."
    )
    seeds: OneOrMore[Annotated[int, Field(ge=0)]] = Field((), description="Each experiment is run with each.")
    control: str | None = Field(None, description="The experiment to compare with. By default the first.")
    discard: int | None = Field(
        None, ge=0, description="How many first cycles the comparison leaves out. By default a quarter."
    )
    confidence: float = Field(0.95, ge=0.5, lt=1, description="Of its intervals.")


class Member(NamedTuple):
    """One run: an experiment with one seed."""

    experiment: str
    seed: int | None
    config: Config

    @property
    def name(self) -> str:
        return self.config.output.name


@dataclass(frozen=True)
class Plan:
    options: CampaignOptions
    control: str
    members: tuple[Member, ...]

    @property
    def shared(self) -> Path:
        return self.options.output / ".shared"


class _Choice(NamedTuple):
    """Part of an experiment's name, and where the file has its overrides, or its value for `key`."""

    label: str
    at: Key
    key: Key = ()


def is_campaign(path: Path) -> bool:
    return "base" in layers.read_document(path).tree


def read_plan(path: Path, settings: Sequence[str] = (), output: Path | None = None) -> Plan:
    """`settings` go to every experiment."""
    file = layers.read_document(path)
    if "base" not in file.tree:
        raise InputError(f"{path}: has no `base`, the config to start from; a config goes to `cycler run`")
    options = validated(CampaignOptions, file, {"output": usual_output(path)}, {"output": output})
    base = (layers.resolved if isinstance(options.base, dict) else layers.inherited)(file, ("base",))
    _override(base, file, _Choice("", ("set",)))
    layers.apply_settings(base, settings)
    axes = [axis for axis in (_experiments(file), *(_axis(file, key) for key in options.matrix)) if axis]
    seeds: Sequence[int | None] = list(dict.fromkeys(options.seeds)) or [None]
    if not axes or math.prod(map(len, axes)) * len(seeds) > _MOST_RUNS:
        raise InputError(f"{path}: should make from 1 to {_MOST_RUNS:,} runs, by `experiments` or `matrix`")
    members = []
    for choices in itertools.product(*axes):
        name, document = "_".join(choice.label for choice in choices), base.copy()
        for choice in choices:
            _override(document, file, choice)
        for seed in seeds:
            folder = options.output / (f"{name}_seed{seed}" if len(seeds) > 1 else name)
            try:
                config = config_of(document, {"workers": 1}, {"output": folder, "seed": seed})
            except InputError as error:
                raise InputError(f"{error} (in the experiment {name})") from None
            members.append(Member(name, seed, config))
    folders = [member.name.lower() for member in members] + ["comparison.csv", "campaign.json"]
    for name in (name for name in folders if folders.count(name) > 1):
        raise InputError(f"{path}: two experiments would have the name '{name}'; rename one")
    names = [member.experiment for member in members]
    if (control := options.control or ("control" if "control" in names else names[0])) not in names:
        raise InputError(
            f"{file.origin(('control',))}: control: '{control}' is no experiment; "
            f"{suggest(control, set(names))}"
        )
    return Plan(options, control, tuple(members))


def _override(document: Document, file: Document, choice: _Choice) -> None:
    if choice.key:
        layers.lay_value(document, file, choice.at, choice.key)
    else:
        layers.lay(document, file, choice.at)
        document.remove(("name",))
    layers.add_sources(document)


def _experiments(file: Document) -> list[_Choice]:
    given, choices = file.get(("experiments",)) or {}, []
    if not isinstance(given, dict | list):
        raise InputError(
            f"{file.origin(('experiments',))}: experiments: should be names, each with overrides"
        )
    for label in given if isinstance(given, dict) else map(str, range(len(given))):
        at = ("experiments", label)
        name = (
            label
            if isinstance(given, dict)
            else str(file.get((*at, "name")) or f"experiment{int(label) + 1}")
        )
        if not _NAME.fullmatch(name):
            raise InputError(
                f"{file.origin(at)}: '{name}' cannot name a folder; use letters, digits, _ and -"
            )
        choices.append(_Choice(name, at))
    return choices


def _axis(file: Document, dotted: str) -> list[_Choice]:
    values, key = file.get(at := ("matrix", dotted)), tuple(dotted.split("."))
    if not (isinstance(values, list) and values):
        raise InputError(
            f"{file.origin(at)}: matrix.{dotted}: should be a list, as in `analysis.method: [3dvar, fgat]`"
        )
    choices = []
    for number, value in enumerate(values):
        words = value if isinstance(value, list) else [] if value is None else [value]
        label = f"{key[-1]}-{'+'.join(map(str, words)) or 'none'}"
        label = label if _NAME.fullmatch(label) else f"{re.sub(r'[^A-Za-z0-9]', '_', key[-1])}-{number + 1}"
        choices.append(_Choice(label, (*at, str(number)), key))
    return choices

"""YAML as a tree of text, which remembers where each part was written.

Scalars stay text until their field says what they are. So `1e-3`, `12:00`, `no` and `01001` mean what their
writer meant, and not what YAML 1.1 would make of them.
"""

import os
import re
from pathlib import Path
from typing import Any

import yaml

from cycler_da.base.errors import InputError
from cycler_da.base.options import Typed

Key = tuple[str, ...]

_MOST_VALUES, _DEEPEST = 200_000, 30
# The braces of ${NAME} and {time:...} are hidden from YAML, which would take them for a mapping's.
_TEMPLATE = re.compile(r"\$\{\w+\}|\{time:[^{}\s]*%[^{}\n]*\}")
_HIDE, _SHOW = str.maketrans("{}", "\ue000\ue001"), str.maketrans("\ue000\ue001", "{}")
_SPACING = re.compile(r"(?:^|(?<=[:,-]))[ \u00a0]+", re.MULTILINE)


class Document:
    def __init__(self, text: str, name: str, folder: Path) -> None:
        self.name, self._count = name, 0
        self._origins: dict[Key, str] = {}
        self.tree = self._parse(text, (), name, folder, numbered=True)

    def origin(self, key: Key) -> str:
        """Where this key was given, or else the nearest section that holds it."""
        while key and key not in self._origins:
            key = key[:-1]
        return self._origins.get(key, self.name)

    def set(self, assignment: str) -> None:
        """Apply a KEY=VALUE of the command line. Its paths start at the working directory."""
        dotted, equals, text = assignment.partition("=")
        key, origin = tuple(dotted.strip().split(".")), f"--set {assignment}"
        if not (equals and all(key)):
            raise InputError(f"{origin}: write it as KEY=VALUE, as in analysis.method=fgat")
        self._origins = {known: where for known, where in self._origins.items() if known[: len(key)] != key}
        value = self._parse(text, key, origin, Path.cwd(), numbered=False)
        self.tree = self._with(self.tree, key, 0, value, origin)

    def _with(self, node: Any, key: Key, depth: int, value: Any, origin: str) -> Any:
        self._origins.setdefault(key[:depth], origin if depth else self.name)
        if depth == len(key):
            return value
        part = key[depth]
        if part.isdecimal() and not isinstance(node, list) and key[0] != "observation_errors":
            node = [] if node is None else [node]  # A list of one may be written as its item.
        if isinstance(node, list):
            if not (part.isdecimal() and int(part) <= len(node)):
                raise InputError(
                    f"{origin}: {'.'.join(key[:depth])} is a list; give an index from 0 to {len(node)}"
                )
            before = node[int(part)] if int(part) < len(node) else None
            return [
                *node[: int(part)],
                self._with(before, key, depth + 1, value, origin),
                *node[int(part) + 1 :],
            ]
        node = node if isinstance(node, dict) else {}
        return node | {part: self._with(node.get(part), key, depth + 1, value, origin)}

    def _parse(self, text: str, key: Key, name: str, folder: Path, numbered: bool) -> Any:
        def where(line: int) -> str:
            return f"{name}, line {line + 1}" if numbered else name

        def convert(node: yaml.Node, key: Key) -> Any:
            self._count += 1
            if self._count > _MOST_VALUES or len(key) > _DEEPEST:
                raise InputError(f"{where(node.start_mark.line)}: too many values, or nested too deep")
            if isinstance(node, yaml.ScalarNode):
                is_null = node.tag.endswith(":null")
                return None if is_null else _scalar(node.value, folder, where(node.start_mark.line))
            if isinstance(node, yaml.SequenceNode):
                return [child(item, item, (*key, str(index))) for index, item in enumerate(node.value)]
            own: dict[str, Any] = {}
            merged: dict[str, Any] = {}
            for label, item in node.value:
                at = where(label.start_mark.line)
                if not isinstance(label, yaml.ScalarNode):
                    raise InputError(
                        f"{at}: a key must be a plain name; quote a value that starts with a brace"
                    )
                if label.value in own:
                    first = self._origins[(*key, label.value)].rpartition(", ")[2]
                    raise InputError(f"{at}: '{label.value}' is repeated from {first}; keep one of them")
                if label.value != "<<":
                    own[label.value] = child(label, item, (*key, label.value))
                    continue
                for source in item.value if isinstance(item, yaml.SequenceNode) else [item]:
                    if not isinstance(source, yaml.MappingNode):
                        raise InputError(f"{at}: only a mapping can be merged with <<")
                    merged = convert(source, (*key, "<<")) | merged
            return merged | own

        def child(label: yaml.Node, node: yaml.Node, key: Key) -> Any:
            self._origins[key] = where(label.start_mark.line)
            return convert(node, key)

        text = _TEMPLATE.sub(lambda match: match[0].translate(_HIDE), text)
        text = _SPACING.sub(lambda match: " " * len(match[0]), text)  # Web pages use no-break spaces.
        try:
            root = yaml.compose(re.sub(r"[ \t]+$", "", text, flags=re.MULTILINE), yaml.SafeLoader)
            return None if root is None else convert(root, key)
        except yaml.MarkedYAMLError as error:
            line = (error.problem_mark or error.context_mark or yaml.Mark("", 0, 0, 0, None, 0)).line
            mend = (
                "indent with spaces, not tabs"
                if "\\t" in str(error.problem)
                else "check the indentation and quotes"
            )
            raise InputError(f"{where(line)}: not valid YAML ({error.problem}); {mend}") from None
        except (yaml.YAMLError, RecursionError):
            raise InputError(f"{name}: is not YAML text; give the path of a config") from None


def _scalar(text: str, folder: Path, origin: str) -> Typed:
    def expand(match: re.Match[str]) -> str:
        if not os.environ.get(match[1]):
            raise InputError(
                f"{origin}: the environment variable {match[1]} is not set; set it, or write its value"
            )
        return os.environ[match[1]]

    value = Typed(re.sub(r"\$\{(\w+)\}", expand, text.translate(_SHOW)).strip())
    value.folder = folder
    return value

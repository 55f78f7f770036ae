"""YAML as a tree of text, which remembers the file and line where each part was written.

Scalars stay text until their option's type converts them. So `1e-3`, `12:00`, `no` and `01001` mean what
their writer meant, and not what YAML 1.1 would make of them.
"""

import copy
import os
import re
from pathlib import Path
from typing import Any

import yaml

from cycler_da.core import limits
from cycler_da.core.errors import InputError
from cycler_da.core.options import ConfigText
from cycler_da.core.text import excerpt

Key = tuple[str, ...]

# YAML would take these for its own syntax, so they are hidden from it: the braces of ${NAME} and {time:...},
# the brackets of `name [unit]` inside a {...} mapping, and the % that starts a time format.
_NOT_SYNTAX = re.compile(
    r"\$\{\w+\}|\{(?:time|start|end):[^{}\s%]*%[^{}\n]*\}|\{lead(?::\w+)?\}"
    r"|(?<![\w&!-])\w++ ?\[[^][{},\n]*\]|(?<=: )%|\A%(?=[A-Za-z]\b)"
)
_SYNTAX, _STAND_INS = "{}[]%", "\ue000\ue001\ue002\ue003\ue004"
_HIDE, _SHOW = str.maketrans(_SYNTAX, _STAND_INS), str.maketrans(_STAND_INS, _SYNTAX)
_SPACING = re.compile(r"(?:^|(?<=[:,-]))[ \u00a0]+", re.MULTILINE)
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
_TOO_DEEP = f"is nested too deep, past the limit of {limits.DEEPEST_CONFIG} levels; "
_TOO_MANY = f"has more than the limit of {limits.MOST_CONFIG_VALUES:,} values"


class _PastLimitError(Exception):
    """A config has passed a limit on its size or depth, at this line."""

    def __init__(self, line: int, reason: str) -> None:
        self.line, self.reason = line, reason


class _Loader(yaml.SafeLoader):
    """A YAML loader that stops as soon as a limit is passed, leaving the rest of the text unread."""

    _depth, _count = 0, 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self._count += not (isinstance(parent, yaml.MappingNode) and index is None)  # A key is no value.
        if self._count > limits.MOST_CONFIG_VALUES:
            raise _PastLimitError(self.line, f"{_TOO_MANY}; shorten it")
        if self._depth > limits.DEEPEST_CONFIG:
            raise _PastLimitError(self.line, _TOO_DEEP + "check its brackets and indentation")
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node


class Document:
    """A parsed config: `tree` holds dicts, lists and text, and each key has an origin for messages.

    A key is a tuple of names and list indices. Relative paths in the text start at `folder`.
    """

    def __init__(self, text: str, name: str, folder: Path) -> None:
        self.name = name
        self._count = self._characters = 0
        self._origins: dict[Key, str] = {}
        self._blanks: set[Key] = set()
        self.tree = self._parse(text, (), name, folder, numbered=True)

    def copy(self) -> "Document":
        """Return an independent copy. It shares the tree, which no change ever alters in place."""
        other = copy.copy(self)
        other._origins = dict(self._origins)
        return other

    def get(self, key: Key) -> Any:
        """Return the value at a key, or None if there is none."""
        node = self.tree
        for part in key:
            if isinstance(node, list):
                node = {str(index): item for index, item in enumerate(node)}
            node = node.get(part) if isinstance(node, dict) else None
        return node

    def is_blank(self, key: Key) -> bool:
        """Return whether the key is a heading with nothing under it, as distinct from `null`."""
        return key in self._blanks

    def take(self, key: Key, source: "Document", at: Key) -> None:
        """Set `key` to the value `at` of `source`, keeping the origins of everything in it."""
        inner = {
            subkey[len(at) :]: where for subkey, where in source._origins.items() if subkey[: len(at)] == at
        }
        value, origin = source.get(at), source.origin(at)
        self._forget(key)
        self._origins |= {key + subkey: where for subkey, where in inner.items()}
        self.tree = self._with(self.tree, key, 0, value, origin)

    def remove(self, key: Key) -> None:
        """Remove a key or an item of a list, if it is there."""
        section: Any = self.get(key[:-1])
        if isinstance(section, dict):
            section = {name: value for name, value in section.items() if name != key[-1]}
        elif isinstance(section, list):
            section = [item for index, item in enumerate(section) if str(index) != key[-1]]
        else:
            return
        self._forget(key)
        self.tree = self._with(self.tree, key[:-1], 0, section, self.name)

    def _forget(self, key: Key) -> None:
        self._origins = {known: where for known, where in self._origins.items() if known[: len(key)] != key}

    def origin(self, key: Key) -> str:
        """Return where a key was written, or else where the nearest section that holds it was."""
        while key and key not in self._origins:
            key = key[:-1]
        return self._origins.get(key, self.name)

    def set(self, assignment: str) -> None:
        """Apply a KEY=VALUE of the command line. A relative path starts at the working directory."""
        dotted, equals, text = assignment.partition("=")
        key = tuple(dotted.strip().split("."))
        origin = f"--set {assignment}"
        if not (equals and all(key)):
            raise InputError(f"{origin}: write it as KEY=VALUE, as in analysis.method=fgat")
        if len(key) > limits.DEEPEST_CONFIG:
            raise InputError(f"--set {excerpt(assignment)}: {_TOO_DEEP}check its key")
        self._forget(key)
        value = self._parse(text, key, origin, Path(), numbered=False)
        self.tree = self._with(self.tree, key, 0, value, origin)

    def _with(self, node: Any, key: Key, depth: int, value: Any, origin: str) -> Any:
        """Return a copy of `node` in which `key[depth:]` holds `value`, adding sections as needed."""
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
            index = int(part)
            before = node[index] if index < len(node) else None
            return [*node[:index], self._with(before, key, depth + 1, value, origin), *node[index + 1 :]]
        node = node if isinstance(node, dict) else {}
        return node | {part: self._with(node.get(part), key, depth + 1, value, origin)}

    def _parse(self, text: str, key: Key, name: str, folder: Path, numbered: bool) -> Any:
        """Parse YAML text as the value of `key`, recording origins. They have line numbers if `numbered`."""

        def where(line: int) -> str:
            return f"{name}, line {line + 1}" if numbered else name

        def convert(node: yaml.Node, key: Key) -> Any:
            self._count_expanded(node, key)
            if isinstance(node, yaml.ScalarNode):
                is_null = node.tag.endswith(":null")
                if is_null and not node.value:
                    self._blanks.add(key)
                return None if is_null else _scalar(node.value, folder, where(node.start_mark.line))
            if isinstance(node, yaml.SequenceNode):
                return [child(item, item, (*key, str(index))) for index, item in enumerate(node.value)]
            explicit: dict[str, Any] = {}
            merged: dict[str, Any] = {}
            for label, item in node.value:
                at = where(label.start_mark.line)
                if not isinstance(label, yaml.ScalarNode):
                    raise InputError(
                        f"{at}: a key must be a plain name; quote a value that starts with a brace"
                    )
                self._characters += len(label.value)
                word = label.value.translate(_SHOW)
                if word in explicit:
                    first = self._origins[(*key, word)].rpartition(", ")[2]
                    raise InputError(f"{at}: '{excerpt(word)}' is repeated from {first}; keep one of them")
                if word != "<<":
                    explicit[word] = child(label, item, (*key, word))
                    continue
                for source in item.value if isinstance(item, yaml.SequenceNode) else [item]:
                    if not isinstance(source, yaml.MappingNode):
                        raise InputError(f"{at}: only a mapping can be merged with <<")
                    merged = convert(source, (*key, "<<")) | merged
            return merged | explicit

        def child(label: yaml.Node, node: yaml.Node, key: Key) -> Any:
            self._origins[key] = where(label.start_mark.line)
            return convert(node, key)

        text = _tidy(text)
        try:
            root = yaml.compose(text, _Loader)
            return None if root is None else convert(root, key)
        except _PastLimitError as error:
            raise InputError(f"{where(error.line)}: {error.reason}") from None
        except yaml.MarkedYAMLError as error:
            line = (error.problem_mark or error.context_mark or yaml.Mark("", 0, 0, 0, None, 0)).line
            problem = excerpt(str(error.problem).translate(_SHOW), 100)
            advice = (
                "indent with spaces, not tabs" if "\\t" in problem else "check the indentation and quotes"
            )
            raise InputError(f"{where(line)}: not valid YAML ({problem}); {advice}") from None
        except yaml.reader.ReaderError as error:
            at = where(text.count("\n", 0, error.position))
            raise InputError(
                f"{at}: is not YAML text, as it holds a control character; remove it, or give a config's path"
            ) from None
        except (ValueError, OverflowError):  # PyYAML's scanner lets these through from "\U99999999".
            raise InputError(
                f"{name}: has a \\ in double quotes that is no escape; use single ones"
            ) from None

    def _count_expanded(self, node: yaml.Node, key: Key) -> None:
        """Count a node against the limits with aliases expanded, since the loader counts an alias as one
        value.
        """
        self._count += 1
        self._characters += len(node.value) if isinstance(node, yaml.ScalarNode) else 0
        if len(key) > limits.DEEPEST_CONFIG:
            reason = _TOO_DEEP + "check for an alias inside its own anchor"
        elif self._count > limits.MOST_CONFIG_VALUES:
            reason = f"{_TOO_MANY} once its aliases are expanded; use fewer"
        elif self._characters > limits.LARGEST_CONFIG:
            reason = f"is over {limits.LARGEST_CONFIG:,} characters once its aliases are expanded; use fewer"
        else:
            return
        raise _PastLimitError(node.start_mark.line, reason)


def _tidy(text: str) -> str:
    """Prepare text for the YAML parser, keeping every line's number.

    Placeholders are hidden, and the no-break spaces and code fences that web pages add are removed.
    """
    text = _NOT_SYNTAX.sub(lambda match: match[0].translate(_HIDE), text)
    text = _SPACING.sub(lambda match: " " * len(match[0]), text)
    return _FENCE.sub("", "\n".join(line.rstrip(" \t") for line in text.split("\n")))


def _scalar(text: str, folder: Path, origin: str) -> ConfigText:
    """Expand ${NAME} from the environment, and remember the folder that a relative path starts at."""

    def expand(match: re.Match[str]) -> str:
        if not os.environ.get(match[1]):
            raise InputError(
                f"{origin}: the environment variable {match[1]} is not set; set it, or write its value"
            )
        return os.environ[match[1]]

    value = ConfigText(re.sub(r"\$\{(\w+)\}", expand, text.translate(_SHOW)).strip())
    value.folder = folder
    return value

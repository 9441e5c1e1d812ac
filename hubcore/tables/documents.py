"""Parse JSON and YAML as editors save them, without YAML's traps and within limits."""

import codecs
import json
import re
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import yaml

from hubcore.errors import HubcoreError
from hubcore.tables.files import MAX_NESTING, MAX_YAML_NODES

_LONGEST_NUMBER = 400
_PASTED_SPACES = re.compile(r"^[-\xa0 ]+|:[\xa0 ]+", re.MULTILINE)
_STRING_OR_COMMENT = re.compile(
    r'"[^"\\\n]*(?:\\.[^"\\\n]*)*"?|(?P<comment>//[^\r\n]*|/\*.*?(?:\*/|\Z))', re.DOTALL
)
# For text decoded as UTF-8 with surrogateescape: each byte that did not fit, as Windows reads it.
AS_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}


def decode_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32 as marked or evident, or else the Windows code page 1252."""
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("utf-8", "surrogateescape").translate(AS_CP1252)
    return text.lstrip("\ufeff").rstrip("\0\x1a")  # a doubled mark; padding or DOS's end of file


def blank_comments(text: str) -> str:
    """Replace the ``//`` and ``/* */`` comments in JSON by spaces, so that all else keeps its place.

    >>> blank_comments('["a//b", /* c */ 1] // d')
    '["a//b",         1]     '
    """

    def blanked(found: re.Match[str]) -> str:
        is_closed = found["comment"] and (found[0].startswith("//") or found[0][2:].endswith("*/"))
        return re.sub(r"[^\r\n]", " ", found[0]) if is_closed else found[0]

    return _STRING_OR_COMMENT.sub(blanked, text)


def first_comment_line(data: bytes) -> int | None:
    """Return the line of the first comment in JSON text, if it has any."""
    text = decode_text(data)
    starts = (found.start() for found in _STRING_OR_COMMENT.finditer(text) if found["comment"])
    return next((text.count("\n", 0, start) + 1 for start in starts), None)


def parse_json(data: bytes, name: str, **hooks: Any) -> Any:
    """The JSON document in ``data``, which may have comments, as in R. ``hooks`` go to ``json.loads``."""
    try:
        text = decode_text(data)
        try:
            document = json.loads(text, **hooks)
        except json.JSONDecodeError:
            document = json.loads(blank_comments(text), **hooks)
    except json.JSONDecodeError as error:
        raise HubcoreError(
            f"{name}:{error.lineno}: not valid JSON ({error.msg}, column {error.colno}). Correct that line."
        ) from error
    except RecursionError:
        raise _too_deep(name) from None
    except ValueError as error:
        raise HubcoreError(f"{name}: not valid JSON ({error}). Correct the file.") from error
    level = [document]
    for _ in range(MAX_NESTING):
        containers = (node.values() if isinstance(node, dict) else node for node in level if _nests(node))
        level = [child for container in containers for child in container if _nests(child)]
    if level:
        raise _too_deep(name)
    return document


def _nests(node: object) -> bool:
    return isinstance(node, dict | list)


def _too_deep(name: str) -> HubcoreError:
    return HubcoreError(f"{name}: nested more than {MAX_NESTING} levels deep. Flatten it.")


class Yaml11Loader(yaml.SafeLoader):
    """YAML 1.1, as hubverse reads it: dates stay text, and a repeated key is an error."""

    def __init__(self, events: list[yaml.Event]) -> None:
        """Build a document from events that have been parsed and counted, in place of a stream."""
        super().__init__("")
        self.events = deque(events)

    def check_event(self, *choices: Any) -> bool:
        return bool(self.events) and (not choices or isinstance(self.events[0], choices))

    def peek_event(self) -> yaml.Event:
        return self.events[0]

    def get_event(self) -> yaml.Event:
        return self.events.popleft()

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key {key.value!r} is repeated", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_scalar(self, node: Any) -> Any:
        # PyYAML takes minutes over a long number in base 60.
        if node.tag.endswith((":int", ":float")) and len(node.value) > _LONGEST_NUMBER:
            raise yaml.MarkedYAMLError(problem="a number is too long", problem_mark=node.start_mark)
        return super().construct_scalar(node)


Yaml11Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if not tag.endswith(":timestamp")]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}


class PlainLoader(Yaml11Loader):
    """For our own settings: ``06``, ``NO``, ``23:00`` and dates stay text, and ``1e-3`` is a number."""


PlainLoader.yaml_implicit_resolvers = {}
for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]*)",
    "float": r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}.items():
    PlainLoader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)


def parse_yaml(data: bytes | str, name: str, loader: type[Yaml11Loader] = PlainLoader) -> Any:
    """Return the YAML document in ``data``; None if it is empty."""
    text = data if isinstance(data, str) else decode_text(data)
    if loader is PlainLoader:  # settings are often pasted from a web page
        text = _PASTED_SPACES.sub(lambda found: found[0].replace("\xa0", " "), text)
    try:
        return loader(_events(text, name)).get_single_data()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line, is_tab = (f":{mark.line + 1}", text[mark.index :].startswith("\t")) if mark else ("", False)
        fix = "Indent with spaces, not tabs." if is_tab else "Correct that line."
        problem = str(error.problem).replace("but found another document", "--- starts a second document")
        raise HubcoreError(f"{name}{line}: not valid YAML ({problem}). {fix}") from error
    except (
        yaml.YAMLError,
        ValueError,
        KeyError,
        AttributeError,
        IndexError,
        TypeError,
        OverflowError,
    ) as error:
        # PyYAML lets plain errors escape from explicit tags such as `!!int x`.
        raise HubcoreError(f"{name}: not valid YAML ({' '.join(str(error).split())}). Correct it.") from error


@lru_cache(maxsize=512)  # a run reads each model's metadata for several purposes
def _events(text: str, name: str) -> list[yaml.Event]:
    with suppress(yaml.YAMLError, UnicodeError, AttributeError):  # libyaml, as in R, is far quicker
        return _counted(yaml.parse(text, yaml.CSafeLoader), name)
    return _counted(yaml.parse(text, yaml.SafeLoader), name)  # which names a fault better


def _counted(parsed: Iterable[yaml.Event], name: str) -> list[yaml.Event]:
    """What the parser finds. Nodes are counted as if aliases were expanded, before anything is built."""
    total, events = 0, []
    anchored: dict[str | None, tuple[int, int]] = {}  # the size and the height of each anchor's node
    unclosed: list[tuple[str | None, int]] = []
    deepest = [0]  # the greatest depth reached in the document, and in each unclosed node
    for event in parsed:
        events.append(event)
        if isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in unclosed):
                raise _too_deep(name)
            size, height = anchored.get(event.anchor, (1, 0))
            total += size
            deepest[-1] = max(deepest[-1], len(unclosed) + height)
        elif isinstance(event, yaml.CollectionStartEvent):
            unclosed.append((event.anchor, total))
            deepest.append(len(unclosed))
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, start), depth = unclosed.pop(), deepest.pop()
            anchored[anchor] = (total - start, depth - len(unclosed))
            deepest[-1] = max(deepest[-1], depth)
        elif isinstance(event, yaml.ScalarEvent):
            # A long text counts as many values, or an alias of it would multiply it for free.
            anchored[event.anchor] = (1 + len(event.value) // 100, 0)
            total += anchored[event.anchor][0]
        if deepest[-1] > MAX_NESTING:
            raise _too_deep(name)
        if total > MAX_YAML_NODES:
            raise HubcoreError(
                f"{name}: has over {MAX_YAML_NODES:,} values once aliases are expanded. Shorten it."
            )
    return events

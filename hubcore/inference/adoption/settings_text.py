"""Write findings as a ``hubcore.yml`` in which each setting follows its evidence."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import yaml

from hubcore.errors import printable
from hubcore.inference.habits import Finding, Habit, Key, Question

WIDTH = 110
_PREFACE = "Written by `hubcore adopt`. Each comment gives the evidence for a setting; correct what is wrong."


def settings_text(document: Mapping[str, Any], found: Sequence[Finding]) -> str:
    """``document`` holds all settings, with or without a finding. Open questions close the file."""
    evidence = {finding.key: finding.evidence for finding in found if isinstance(finding, Habit)}
    sections = ["\n".join(_lines((name,), value, evidence)) for name, value in document.items()]
    questions = [
        "\n".join(_comment(f"Open: {'.'.join(finding.key)}: {finding.text}", ""))
        for finding in found
        if isinstance(finding, Question)
    ]
    return f"# {_PREFACE}\n" + "\n\n".join([*sections, *questions]) + "\n"


def on_one_line(value: Any) -> str:
    """A value as YAML that reads back the same."""
    quoting = '"' if "\\" in repr(value) else None  # only double quotes can escape a line break
    text = yaml.safe_dump(
        [value],
        default_flow_style=True,
        default_style=quoting,
        width=math.inf,
        allow_unicode=True,
        sort_keys=False,
    )
    return text.strip()[1:-1]


def _lines(key: Key, value: Any, evidence: Mapping[Key, str]) -> Iterator[str]:
    indent = "  " * (len(key) - 1)
    yield from _comment(evidence.get(key, ""), indent)
    if isinstance(value, Mapping) and value:
        yield f"{indent}{on_one_line(key[-1])}:"
        for name, inner in value.items():
            yield from _lines((*key, name), inner, evidence)
    elif isinstance(value, list) and len(indent + on_one_line(value)) > WIDTH - len(str(key[-1])):
        yield f"{indent}{on_one_line(key[-1])}:"
        yield from (f"{indent}  - {on_one_line(item)}" for item in value)
    else:
        yield f"{indent}{on_one_line(key[-1])}: {on_one_line(value)}"


def _comment(text: str, indent: str) -> Iterator[str]:
    for paragraph in printable(text).splitlines():
        lines = textwrap.wrap(
            paragraph, WIDTH - len(indent) - 2, break_long_words=False, break_on_hyphens=False
        )
        yield from (f"{indent}# {line}" for line in lines)

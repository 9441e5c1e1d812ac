"""What was worked out about a hub where ``hubcore.yml`` is silent, as plain data.

A setting is *stated* if ``hubcore.yml`` gives it, *found* if the hub's files could have contradicted it and
agree, and *assumed* if nothing could test it. If they contradict it or leave a choice, it is a *question*.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import yaml

from hubcore.errors import HubcoreError
from hubcore.hub.config.settings import SETTINGS_FILE, Settings

T = TypeVar("T")
Key = tuple[str, ...]
"""The path to a setting, such as ``("time_series", "targets", "ILI incidence", "file")``."""


@dataclass(frozen=True)
class InferredSetting:
    """The value of one setting, as plain YAML data, and the evidence for it in a sentence.

    ``summary`` is the phrase that commands print. It is empty where that would add nothing, as for a default.
    """

    key: Key
    value: Any
    evidence: str
    summary: str = ""
    assumed: bool = False
    proposed: bool = False  # a choice that adopt offers as a comment, and that nothing applies

    @property
    def line(self) -> str:
        """The line of ``hubcore.yml`` that states this value."""
        value = self.value
        for part in reversed(self.key):
            value = {part: value}
        return on_one_line(value)[1:-1]

    @property
    def how_to_accept(self) -> str:
        """The sentence for a setting that ``adopt`` writes as a comment. It is empty for any other."""
        if self.proposed:
            return "This is only a proposal. To use it, uncomment its line in hubcore.yml."
        return "This is assumed. To confirm it, uncomment its line in hubcore.yml." * self.assumed


@dataclass(frozen=True)
class Question:
    """A setting that the hub's files leave open or contradict. ``text`` says how to answer.

    ``failed`` marks a section that could not be inferred at all; ``text`` is then the error.
    """

    key: Key
    text: str
    failed: bool = False

    def concerns(self, key: Key) -> bool:
        """Tell whether one of the two keys is within the other."""
        return all(ours == theirs for ours, theirs in zip(self.key, key, strict=False))


class OpenQuestion(HubcoreError):
    """Something was asked for that rests on an open question."""

    @classmethod
    def of(cls, questions: Sequence[Question]) -> "OpenQuestion":
        errors = list(dict.fromkeys(question.text for question in questions if question.failed))
        lines = [f"  {'.'.join(q.key)}: {q.text}" for q in questions if not q.failed]
        heading = [f"The hub's files leave this open. Answer it in {SETTINGS_FILE}:"] if lines else []
        return cls("\n".join([*errors, *heading, *lines]))


Inference = InferredSetting | Question


@dataclass(frozen=True)
class Inferences:
    """The results of the inference ``steps`` that a hub has been through."""

    settings: tuple[InferredSetting, ...] = ()
    questions: tuple[Question, ...] = ()
    steps: frozenset[Hashable] = frozenset()

    def after(self, step: Hashable, results: Sequence[Inference]) -> "Inferences":
        """Add a step's results. A question takes back the earlier settings within its key."""
        asked = [result for result in results if isinstance(result, Question)]
        kept = [one for one in self.settings if not any(q.concerns(one.key) for q in asked if not q.failed)]
        settings = (*kept, *(result for result in results if isinstance(result, InferredSetting)))
        return Inferences(settings, tuple(dict.fromkeys([*self.questions, *asked])), self.steps | {step})

    def complete(self, stated: Settings) -> Settings:
        """Return the stated settings with the inferred ones filled in."""
        if not self.settings:
            return stated
        return Settings.model_validate(filled_in(stated.model_dump(exclude_unset=True), self.settings))


def filled_in(document: dict[str, Any], settings: Iterable[InferredSetting]) -> dict[str, Any]:
    """Return a copy of a YAML document with the settings put at their keys."""

    def put(section: Any, key: Key, value: Any) -> Any:
        return (section or {}) | {key[0]: put((section or {}).get(key[0]), key[1:], value)} if key else value

    for setting in settings:
        document = put(document, setting.key, setting.value)
    return document


def despite_questions(test: Callable[[T], object], items: Iterable[T]) -> list[T]:
    """Return the items that pass a test, without those that rest on an open question.

    The question is raised only if nothing is left, so that it does not stop the other targets.
    """
    kept, questions = [], []
    for item in items:
        try:
            kept += [item] if test(item) else []
        except OpenQuestion as question:
            questions.append(question)
    if questions and not kept:
        raise questions[0]
    return kept


def is_set(settings: Settings, key: Key) -> bool:
    """Tell whether the settings give a value at a key, rather than leave it to the default."""
    section = settings.model_dump(include={key[0]}, exclude_unset=True)
    for part in key:
        if not isinstance(section, dict) or part not in section:
            return False
        section = section[part]
    return True


def on_one_line(value: Any) -> str:
    """Write a value as one line of YAML that reads back the same."""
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

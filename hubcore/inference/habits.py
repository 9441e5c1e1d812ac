"""A hub's habits: settings that its files show where ``hubcore.yml`` is silent.

``hub.settings`` is what the file states. A study looks at the hub's files and returns findings;
``settled`` gives the settings with those filled in. A command runs only the studies that it needs.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from hubcore.errors import HubcoreError, log
from hubcore.hub.config.settings import SETTINGS_FILE, Settings
from hubcore.hub.hub import Hub

Key = tuple[str, ...]
"""The path to a setting, such as ``("time_series", "targets", "ILI incidence", "file")``."""


@dataclass(frozen=True)
class Habit:
    """The value of one setting, as plain YAML data, and the evidence for it in a sentence.

    ``summary`` is its few words in the line that commands print. A habit without one is not worth
    that mention, as when it confirms a default.
    """

    key: Key
    value: Any
    evidence: str
    summary: str = ""


@dataclass(frozen=True)
class Question:
    """A setting that the evidence leaves open. ``text`` gives the choices."""

    key: Key
    text: str


Finding = Habit | Question
Study = Callable[[Hub], Iterable[Finding]]


def findings(hub: Hub, *studies: Study) -> list[Finding]:
    """What the studies find about settings that ``hubcore.yml`` leaves unsaid. Each runs once for a hub."""

    def run(study: Study) -> list[Finding]:
        saved = hub.saved  # a caller's own table says nothing about the hub's habits
        return saved.remember(
            ("study", study), lambda: [f for f in study(saved) if not is_stated(hub, f.key)]
        )

    return [finding for study in studies for finding in run(study)]


def is_stated(hub: Hub, key: Key) -> bool:
    """Whether ``hubcore.yml`` gives a value at this key."""
    section = hub.settings.model_dump(exclude_unset=True)
    for part in key:
        if not isinstance(section, dict) or part not in section:
            return False
        section = section[part]
    return True


def with_habits(hub: Hub, *studies: Study) -> Settings:
    """The stated settings with the studies' habits filled in, silently. For studies that build on others."""

    def merge() -> Settings:
        document = hub.settings.model_dump(exclude_unset=True)
        for habit in findings(hub, *studies):
            if isinstance(habit, Habit):
                section = document
                for part in habit.key[:-1]:
                    section = section.setdefault(part, {})
                section[habit.key[-1]] = habit.value
        return Settings.model_validate(document)

    return hub.remember(("settings", studies), merge)


def settled(hub: Hub, *studies: Study, needed: Sequence[Key] = ((),)) -> Settings:
    """``with_habits``, after saying in one line what was inferred and has not been said yet.

    An open question at or below a ``needed`` key (default: any) is an error, which lists all of them.
    """
    found = findings(hub, *studies)
    questions = [finding for finding in found if isinstance(finding, Question)]
    if any(question.key[: len(key)] == key for question in questions for key in needed):
        raise open_questions(questions)
    said: set[str] = hub.remember("habits said", set)
    summaries = dict.fromkeys(f.summary for f in found if isinstance(f, Habit) and f.summary)
    if news := [summary for summary in summaries if summary not in said]:
        said.update(news)
        log.info(f"Inferred from the hub's files: {'; '.join(news)}. `hubcore adopt` gives the evidence.")
    return with_habits(hub, *studies)


def open_questions(questions: Sequence[Question]) -> HubcoreError:
    lines = [f"  {'.'.join(question.key)}: {question.text}" for question in questions]
    return HubcoreError(
        "\n".join([f"The hub's files leave this open. Answer it in {SETTINGS_FILE}:", *lines])
    )

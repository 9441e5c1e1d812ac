"""The errors and the log that are meant for users, and help in wording them."""

import difflib
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, Self

ONCE = {"once": True}
"""The ``extra`` of a log message about work being done. A cached result does not repeat such a message."""


_folder_names: dict[str, str] = {}


def call_folder(folder: os.PathLike[str], name: str) -> None:
    """Make errors and the log give a folder another name, as a bucket's address for its mirror."""
    _folder_names[os.fspath(folder)] = name


def _with_folder_names(text: str) -> str:
    for folder, name in list(_folder_names.items()):
        text = text.replace(folder, name) if folder in text else text
    return text


class Skipped(str):
    """A warning that files, or some rows of them, were left out for one cause.

    It keeps its parts, so that ``merge_warnings`` can make one warning of many.

    >>> Skipped(["a.csv"], "it has no rows.")
    'Skipped a.csv: it has no rows.'
    >>> Skipped(["a.csv", "b.csv"], "it has no rows.")
    'Skipped 2 files (a.csv, b.csv), each because it has no rows.'
    """

    paths: tuple[str, ...]
    cause: str
    only_rows: bool

    def __new__(cls, paths: Iterable[str], cause: str, only_rows: bool = False) -> Self:
        paths = tuple(sorted(set(paths)))
        files = (
            f"{paths[0]}:" if len(paths) == 1 else f"{len(paths):,} files ({listing(paths, 3)}), each because"
        )
        self = super().__new__(cls, f"Skipped {'some rows of ' * only_rows}{files} {cause}")
        self.paths, self.cause, self.only_rows = paths, cause, only_rows
        return self

    @property
    def parts(self) -> tuple[Any, ...]:
        return self.paths, self.cause, self.only_rows

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.parts


def merge_warnings(warnings: Iterable[str]) -> list[str]:
    """Return the warnings without repeats, and with one ``Skipped`` for each cause."""
    groups: dict[object, list[Any]] = {}
    for warning in warnings:
        key = (warning.cause, warning.only_rows) if isinstance(warning, Skipped) else warning
        groups.setdefault(key, []).append(warning)
    return [
        Skipped((path for one in group for path in one.paths), *key) if isinstance(key, tuple) else group[0]
        for key, group in groups.items()
    ]


class Message(NamedTuple):
    level: int
    text: str
    once_per_hub: bool = False
    skipped: Sequence[Any] = ()  # the parts of a text that is a ``Skipped``, which the cache stores with it

    @property
    def warning(self) -> str:
        return Skipped(*self.skipped) if self.skipped else self.text


class Transcript:
    """What was logged while a result was computed, so that the result can be reused with its warnings."""

    def __init__(self) -> None:
        self.messages: list[Message] = []
        self.read_failed = False  # whether a ReadFailure arose, even one that was caught
        self._texts: set[str] = set()

    @property
    def warnings(self) -> list[str]:
        return merge_warnings(one.warning for one in self.messages if one.level >= logging.WARNING)

    def add(self, message: Message) -> None:
        if not (message.once_per_hub and message.text in self._texts):
            self.messages.append(message)
            self._texts.add(message.text)

    def reuse(self) -> None:
        """Add this to the transcripts that are being recorded, without showing anything again."""
        for outer in _recording.get():
            outer.read_failed |= self.read_failed
            for message in self.messages:
                outer.add(message._replace(once_per_hub=True))


_recording: ContextVar[tuple[Transcript, ...]] = ContextVar("recording", default=())


@contextmanager
def recording() -> Iterator[Transcript]:
    """Collect what the block logs, including warnings that are not shown because they were shown before."""
    transcript = Transcript()
    token = _recording.set((*_recording.get(), transcript))
    try:
        yield transcript
    finally:
        _recording.reset(token)


_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


@contextmanager
def merging_warnings() -> Iterator[None]:
    """Hold back warnings about skipped files until the outermost block ends, and log one for each cause."""
    if _held.get() is not None:
        yield
        return
    held: list[str] = []
    token = _held.set(held)
    try:
        yield
    finally:
        _held.reset(token)
        for warning in merge_warnings(held):
            _emit(logging.WARNING, warning)


_reword: ContextVar[Callable[[str], str] | None] = ContextVar("reword", default=None)


@contextmanager
def reworded(reword: Callable[[str], str]) -> Iterator[None]:
    """Pass what the block shows in the log, and its error, through a function. The outermost block decides.

    Transcripts keep the original words, so a cached warning suits whoever asks next.
    """
    if _reword.get() is not None:
        yield
        return
    token = _reword.set(reword)
    try:
        yield
    except HubcoreError as error:
        error.args = (reword(str(error)),)
        raise
    finally:
        _reword.reset(token)


def _emit(level: int, text: str) -> None:
    log.logger.log(level, (_reword.get() or str)(text))


class _Log(logging.LoggerAdapter[logging.Logger]):
    """The logger ``hubcore``. Transcripts get its messages whatever level it is set to show."""

    def log(self, level: int, msg: object, *args: object, **kwargs: Any) -> None:
        text = str(msg) % args if args else str(msg)
        if kwargs.get("extra") == ONCE:
            _emit(level, text)
        else:
            self.show(Message(level, text), set())

    def show(self, message: Message, shown: set[str]) -> None:
        """Log a message. One that is given once per hub is skipped if ``shown`` has it, and else added."""
        message = message._replace(text=_with_folder_names(message.text))
        if isinstance(message.text, Skipped):
            message = message._replace(skipped=message.text.parts)
        for transcript in _recording.get():
            transcript.add(message)
        if message.once_per_hub:
            if message.text in shown:
                return
            shown.add(message.text)
        if message.skipped and (held := _held.get()) is not None:
            held.append(message.warning)
        else:
            _emit(message.level, message.text)


log = _Log(logging.getLogger("hubcore"))


class HubcoreError(Exception):
    """Input that cannot be used. The message names the file or value, the cause and the fix."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(_with_folder_names(one) if isinstance(one, str) else one for one in args))


class Refusal(HubcoreError):
    """Raised by a plugin that cannot answer for the data it was given; the message says why."""


class NotApplicable(HubcoreError):
    """A step has nothing to work on in this hub, such as scoring without truth. ``run`` only notes it."""


class ReadFailure(HubcoreError):
    """Git, a server or the disk failed to answer, which does not mean that nothing is there.

    Pass it on with its cause. Do not fall back, and do not write or cache anything that depends on it.
    """

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        for transcript in _recording.get():
            transcript.read_failed = True


def listing(values: Iterable[object], most: int = 8) -> str:
    """Join values with commas, folding a long tail into a count."""
    texts = [str(value) for value in values]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def unknown(noun: str, name: object, valid: Iterable[str]) -> HubcoreError:
    """Return the error for a name that is not among the valid ones, with the nearest match."""
    choices = sorted(set(valid))
    nearest = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    tail = f"Choose from: {listing(choices, 30)}." if choices else "There are none to choose from."
    return HubcoreError(f"Unknown {noun} {name!r}.{hint} {tail}")


def describe(error: BaseException) -> str:
    """Return an exception as text: our own message as it is, and anything else with its type."""
    return str(error) if isinstance(error, HubcoreError) else f"{type(error).__name__}: {error}"


def printable(text: str) -> str:
    """Escape control characters, so that other people's text cannot drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


@contextmanager
def skipping_defects() -> Iterator[None]:
    """Leave a block at a defect of the hub's files, which whatever needs those files will report."""
    try:
        yield
    except ReadFailure:
        raise
    except HubcoreError:
        return

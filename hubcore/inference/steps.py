"""An inference step: a function that looks at a hub's files, and yields settings and questions."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

from hubcore.cache import JSON, SETTLING_SECONDS, Codec, cached, digest, store
from hubcore.errors import HubcoreError, ReadFailure
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.git_history import git_state
from hubcore.hub.hub import Hub
from hubcore.hub.inferred import Inference, InferredSetting, Question, is_set


@dataclass(frozen=True)
class Step:
    """A function ``infer(hub, *arguments)`` that yields results within one ``section`` of ``hubcore.yml``.

    A step that ``is_slow`` is cached for a hub without that file, as each command would repeat it.
    """

    section: str
    infer: Callable[..., Iterable[Inference]]
    is_slow: bool = False
    arguments: tuple[str, ...] = ()

    def of(self, *arguments: str) -> "Step":
        """Return the step with arguments that narrow it, such as one target's id."""
        return replace(self, arguments=arguments)

    def results(self, hub: Hub) -> list[Inference]:
        """Return what the step infers where the hub's settings are silent.

        A defect of the hub becomes a question, so that it stops only what needs this section.
        """
        try:
            state = hub.remember_briefly("state", partial(_state, hub)) if self.is_slow else None
            key = state and (
                state,
                self.infer.__name__,
                self.arguments,
                hub.inferences.settings,
                hub.inferences.questions,
            )
            results = cached(
                "inference", key, lambda: list(self.infer(hub, *self.arguments)), _CODEC, hub.shown
            )
        except ReadFailure:
            raise
        except HubcoreError as error:
            return [Question((self.section,), str(error), failed=True)]
        return [one for one in results if isinstance(one, Question) or not is_set(hub.settings, one.key)]


def step(section: str, *, is_slow: bool = False) -> Callable[[Callable[..., Iterable[Inference]]], Step]:
    """Declare a function as the step for a section of ``hubcore.yml``."""
    return lambda infer: Step(section, infer, is_slow)


def apply_steps(hub: Hub, steps: Iterable[Step]) -> Hub:
    """Return the hub with the steps' results. Each step sees those of the steps before it."""
    with hub.unchanging():
        for one in steps:
            if hub.inferences.steps.isdisjoint({one, one.of()}):
                results = hub.remember(one, partial(one.results, hub))
                hub = hub.with_inferences(hub.inferences.after(one, results))
    return hub


def _state(hub: Hub) -> str | None:
    """Return a digest of all that steps look at; None if their results are not to be cached."""
    if not (store().limit and hub.has_history) or hub.unsaved or hub.path(SETTINGS_FILE).exists():
        return None
    report = f"{hub.settings.report.out}/"
    files = sorted(item for item in hub.file_states().items() if not item[0].startswith(report))
    if any(not state or max(state[1:]) / 1e9 > hub.opened - SETTLING_SECONDS for _, state in files):
        return None
    try:
        commits = git_state(hub, "target-data", hub.config.model_output_dir)
    except ReadFailure:  # the steps that need git report it
        return None
    return digest(
        str(hub.root), repr(files), commits, repr(hub.stated), hub.at, hub.rounds.release_day(hub.now)
    )


def _decoded(data: memoryview) -> list[Inference]:
    return [
        (InferredSetting if "value" in fields else Question)(**fields | {"key": tuple(fields["key"])})
        for fields in JSON.decode(data)
    ]


_CODEC = Codec(lambda results: JSON.encode(list(map(vars, results))), _decoded)

"""An inference step: a function that looks at a hub's files, and yields settings and questions."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

from hubcore.errors import HubcoreError, ReadFailure
from hubcore.hub.hub import Hub
from hubcore.hub.inferred import Inference, Question, is_set


@dataclass(frozen=True)
class Step:
    """``infer(hub, *arguments)`` yields results within one ``section`` of ``hubcore.yml``."""

    section: str
    infer: Callable[..., Iterable[Inference]]
    arguments: tuple[str, ...] = ()

    def of(self, *arguments: str) -> "Step":
        """Return the step with arguments that narrow it, such as one target's id."""
        return replace(self, arguments=arguments)

    def results(self, hub: Hub) -> list[Inference]:
        """Return what the step infers where the hub's settings are silent.

        A defect of the hub becomes a question, so that it stops only what needs this section.
        """
        try:
            results = list(self.infer(hub, *self.arguments))
        except ReadFailure:
            raise
        except HubcoreError as error:
            return [Question((self.section,), str(error), failed=True)]
        return [one for one in results if isinstance(one, Question) or not is_set(hub.settings, one.key)]


def step(section: str) -> Callable[[Callable[..., Iterable[Inference]]], Step]:
    """Declare a function as the step for a section of ``hubcore.yml``."""
    return lambda infer: Step(section, infer)


def apply_steps(hub: Hub, steps: Iterable[Step]) -> Hub:
    """Return the hub with the steps' results. Each step sees those of the steps before it."""
    for one in steps:
        if hub.inferences.steps.isdisjoint({one, one.of()}):
            results = hub.remember(one, partial(one.results, hub))
            hub = hub.with_inferences(hub.inferences.after(one, results))
    return hub

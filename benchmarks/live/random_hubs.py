"""Put random live hubs through the model-based test for some minutes, or show that it catches known faults.

python -m benchmarks.live.random_hubs [--minutes 20] [--seed 0] [--shrink] [--faults]
"""

import argparse
import dataclasses
import itertools
import logging
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import partial
from pathlib import Path
from unittest import mock

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from hubcore.ensembling import planner
from hubcore.hub import git_history
from hubcore.hub.rounds import DatedRound, Rounds
from hubcore.plugin import fingerprint

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))  # the quick form has the same machine
from support.live_machine import TALLY, LiveHub, holiday_week

EXAMPLES_PER_SEED = 20
STEPS_PER_EXAMPLE = 12  # about as many as the three rounds last


def extension_leaves_the_cutoff() -> AbstractContextManager[object]:
    build = Rounds._rounds.func

    def unmoved(rounds: Rounds) -> dict[str, DatedRound]:
        scheduled = build(rounds.without_extensions())
        return {
            key: dataclasses.replace(one, cutoff=scheduled[key].cutoff) for key, one in build(rounds).items()
        }

    return mock.patch.object(Rounds._rounds, "func", unmoved)


def pull_is_followed_by_first_parent() -> AbstractContextManager[object]:
    return mock.patch.object(git_history, "_merges_the_hub_in", lambda *_: False)


def late_edit_reaches_the_ensemble() -> AbstractContextManager[object]:
    return mock.patch.object(planner, "submissions_when_due", lambda hub, _: hub.submissions())


def helper_is_missing_from_the_key() -> AbstractContextManager[object]:
    return mock.patch.object(fingerprint, "_references", lambda _: [[], []])


FAULTS = [
    extension_leaves_the_cutoff,
    pull_is_followed_by_first_parent,
    late_edit_reaches_the_ensemble,
    helper_is_missing_from_the_key,
]


class TimeIsUp(KeyboardInterrupt):
    """Ends a search. Hypothesis lets only an interrupt through without judging it."""


def search(minutes: float, first_seed: int, *, shrink: bool = False) -> None:
    """Run the examples of one seed after another until the time is up. A broken rule raises."""
    options = settings(
        max_examples=EXAMPLES_PER_SEED,
        stateful_step_count=STEPS_PER_EXAMPLE,
        phases=[Phase.generate, *[Phase.shrink] * shrink],
        deadline=None,
        database=None,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    end = time.monotonic() + 60 * minutes

    def new_hub() -> LiveHub:
        if time.monotonic() > end:
            raise TimeIsUp
        return LiveHub()

    with suppress(TimeIsUp):
        for number in itertools.count(first_seed):
            print(f"Seed {number}, after {TALLY['steps']:,} steps", flush=True)
            run_state_machine_as_test(seed(number)(new_hub), settings=options)


def is_caught(fault: Callable[[], AbstractContextManager[object]], minutes: float, first_seed: int) -> bool:
    """Put a fault back, and look for it in the fixed steps of the quick test, and then in random ones."""
    attempts = {"fixed": partial(holiday_week, "git"), "random": partial(search, minutes, first_seed)}
    caught = False
    for kind in attempts if minutes else ["fixed"]:
        TALLY.clear()
        try:
            with fault():
                attempts[kind]()
            outcome = "NOT caught"
        except AssertionError as error:
            caught, outcome = True, f"caught, as {str(error)[:150]}"
        print(f"{fault.__name__}, {TALLY['steps']:,} {kind} steps: {outcome}", flush=True)
    return caught


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=20, help="how long to search (for each fault)")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--shrink", action="store_true", help="shorten a failing example, which is slow")
    parser.add_argument("--faults", action="store_true", help="put each known fault back, and search for it")
    arguments = parser.parse_args()
    logging.getLogger("hubcore").addHandler(logging.NullHandler())
    if arguments.faults:
        caught = [is_caught(fault, arguments.minutes, arguments.seed) for fault in FAULTS]
        sys.exit(0 if all(caught) else 1)
    search(arguments.minutes, arguments.seed, shrink=arguments.shrink)
    print(
        f"Nothing found in {time.process_time():.0f} CPU seconds:",
        ", ".join(f"{count:,} {name}" for name, count in TALLY.most_common()),
    )


if __name__ == "__main__":
    main()

"""The quick form of the model-based test. ``benchmarks/live/random_hubs.py`` is the long one."""

import pytest
from hypothesis import Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from support.live_machine import LiveHub


def test_random_steps_break_no_rule():
    run_state_machine_as_test(
        LiveHub, settings=settings(max_examples=3, stateful_step_count=7, phases=[Phase.generate])
    )


@pytest.mark.parametrize("versions", ["as_of", "git"])
def test_a_holiday_week_breaks_no_rule(versions):
    """So few random steps seldom get this far: an extension, a pull, a late edit and a frozen round."""
    hub = LiveHub()
    steps = [
        (hub.extend, "", {"age": 0, "days": 1}),
        (hub.wait, "commit run", {"hours": 72, "news": "data and forecasts"}),
        (hub.wait, "", {"hours": 48, "news": ""}),
        (hub.merge, "", {"how": "pull"}),
        (hub.change_submission, "commit run", {"which": 0, "how": "edit"}),
        (hub.edit, "run", {"what": "helper"}),
        (hub.wait, "commit", {"hours": 48, "news": "data"}),
        (hub.edit, "run", {"what": "option"}),
    ]
    try:
        hub.start(versions, "17:00:00")
        for step, then, arguments in steps:
            step(then=then, **arguments)
            hub.each_round_sees_what_was_published_by_its_cutoff()
            hub.no_frozen_file_has_changed()
            hub.the_hubs_models_have_the_right_values()
            hub.each_label_is_right()
        assert len(hub.frozen) == 4  # the probe's and the ensemble's file and record
    finally:
        hub.teardown()

"""The quick form of the model-based test. ``benchmarks/live/random_hubs.py`` is the long one."""

import pytest
from hypothesis import Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from support.live_machine import LiveHub, holiday_week


def test_random_steps_break_no_rule():
    run_state_machine_as_test(
        LiveHub, settings=settings(max_examples=3, stateful_step_count=7, phases=[Phase.generate])
    )


@pytest.mark.parametrize("versions", ["as_of", "git"])
def test_a_holiday_week_breaks_no_rule(versions):
    assert len(holiday_week(versions)) == 4  # the file and the record of the probe and of the ensemble

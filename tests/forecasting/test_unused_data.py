import pytest

import hubcore
from hubcore.forecasting.timing import unused_data_notes
from hubcore.hub.hub import Hub
from support.feeds import KNOWN, MONDAY, fed_hub, release
from support.hubs import edit_tasks


@pytest.mark.parametrize(
    ("window", "rounds", "note"),
    [
        ((0, 6), 0, "of 2025-01-25, are in no forecast, as no round is due"),
        ((0, 6), 1, None),
        ((-6, 0), 1, "published after round 2025-01-25 was due"),
        ((-6, 0), 2, None),
        ((4, 6), 1, "until round 2025-01-25 opens on 2025-01-29"),
    ],
)
def test_a_note_says_why_the_newest_week_is_unused(cli, tmp_path, window, rounds, note):
    hub = fed_hub(tmp_path)
    edit_tasks(
        hub, lambda tasks: tasks["rounds"][0]["submissions_due"].update(start=window[0], end=window[1])
    )
    hubcore.import_data(hub, release(KNOWN + 1), as_of=MONDAY)
    if rounds:
        cli("rounds", "add", "--hub", hub, "--count", rounds)
    notes = unused_data_notes(Hub(hub, MONDAY))
    assert [note in text for text in notes] == [True] * bool(note)


def test_run_ends_with_that_note(cli, hub):
    done = cli(
        "run", "--hub", hub, "--jobs", 1, "--skip", "report", "--skip", "validate", "--skip", "ensemble"
    )
    assert done.exit_code == 0 and "Note: The newest data, of 2024-03-30, are in no forecast" in done.stderr

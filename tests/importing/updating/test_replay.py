from hubcore.forecasting.timing import backtest_files
from hubcore.hub.hub import Hub
from support.replay import replay
from support.shared import needs_shared


@needs_shared
def test_two_weeks_of_flusight_as_a_live_hub(cli, tmp_path):
    def hubcore(*arguments):
        done = cli(*arguments)
        return done.exit_code, done.output

    for week in replay(tmp_path, hubcore, 2, "UMass-[Af]*"):
        assert (week["update"], week["run"], week["validate"]) == (0, 0, 0), week["output"]
        assert week["new files"] >= 5 and week["earlier files changed"] == 0
        assert week["baseline as backtested"]
    assert not backtest_files(Hub(tmp_path / "live"))

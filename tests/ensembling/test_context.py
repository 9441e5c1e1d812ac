import pandas as pd
import pytest

import hubcore
from hubcore.plugin.registry import temporarily


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    """Ten weeks in which each count is first reported as 90 and revised to 100 a week later."""
    weeks = pd.date_range("2024-01-06", periods=10, freq="7D")
    rows = [
        (place, date, as_of, scale * (90 if date == as_of else 100))
        for place, scale in (("north", 1), ("south", 2))
        for as_of in weeks
        for date in weeks[weeks <= as_of]
    ]
    folder = tmp_path_factory.mktemp("context")
    pd.DataFrame(rows, columns=["location", "date", "as_of", "value"]).to_csv(
        folder / "data.csv", index=False
    )
    hubcore.init(folder / "hub", folder / "data.csv")
    hubcore.forecast(folder / "hub", "team-flat", plugin="baseline")
    return folder / "hub"


def test_an_ensemble_gets_the_reports_as_each_round_had_them(hub):
    requests = []

    def first_member(request):
        requests.append(request)
        return hubcore.Combined(request.members.values[0])

    with temporarily(hubcore.Ensemble("first", first_member, lookback_days=28, history_days=14)):
        hubcore.ensemble(hub, "team-first", plugin="first")
    last = requests[-1]
    assert last.forecasters == {"team-flat": "baseline"} and len(last.past) == 2
    for members in (*last.past, last.members):
        assert members.history.to_dict("list") == {"north": [100, 90], "south": [200, 180]}
        assert members.history.index[-1] < members.tasks["target_end_date"].min()
        assert members.history.columns[members.series].tolist() == members.tasks["location"].tolist()

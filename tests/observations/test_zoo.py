"""Real hubs, with no file added, against figures that were computed from their files without hubcore."""

import pandas as pd
import pytest

import hubcore
from hubcore.hub.hub import Hub
from support.kept_hubs import requests_of
from support.shared import needs_shared
from support.zoo import figures, unpack

pytestmark = needs_shared


@pytest.mark.parametrize("name", ["cdc-covid", "respicast", "eu-flu", "metrocast", "ontario", "sismid"])
def test_scores_and_what_a_backtest_sees(tmp_path, name):
    hub = unpack(name, tmp_path)
    for target, facts in figures(name, "mean_wis").groupby("target"):
        where = f"model_id={','.join(facts.model_id)}"
        table = hubcore.score(hub, target=target, metrics=["wis"], where=where).set_index("model_id")
        assert table.wis[facts.model_id].tolist() == pytest.approx(
            facts.value.astype(float).tolist(), rel=1e-8
        )
        assert table["count"][facts.model_id].tolist() == facts["count"].tolist()
    dates, values = (figures(name, f"last_{what}_known_at_deadline") for what in ("date", "value"))
    for date, fact in zip(dates.value, values.itertuples(), strict=True):
        where = f"{Hub(hub).roles.reference_date}={fact.round}"
        (request,) = requests_of(hub, where, target=fact.target)
        seen = request.history[fact.method.split(";")[0].removeprefix("Location ")].dropna()
        assert (seen.index[-1], seen.iloc[-1]) == (pd.Timestamp(date), pytest.approx(float(fact.value)))


def test_what_was_known_of_the_variants(tmp_path):
    known = hubcore.read_observations(unpack("variants", tmp_path), as_of="2025-03-26")
    sequences = known.filter(like="CA/").sum(axis=1).loc[lambda counts: counts > 0]
    facts = [figures("variants", f"last_{what}_known_at_deadline").value.item() for what in ("date", "value")]
    assert [f"{sequences.index[-1]:%F}", f"{sequences.iloc[-1]:g}"] == facts

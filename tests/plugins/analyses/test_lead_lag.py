import numpy as np
import pytest
from statsmodels.tsa.stattools import ccf

import hubcore
from hubcore_plugins.analyses.lead_lag import cross_correlation, lead_lag
from support.analyses import Request, wide

NOISE = np.random.default_rng(0).gamma(5, size=400)


def test_matches_statsmodels():
    target, signal = NOISE[:100].cumsum(), NOISE[100:200]
    ours = cross_correlation(target, signal, np.arange(-5, 6))
    assert ours[5:] == pytest.approx(ccf(target, signal, adjusted=False)[:6])
    assert ours[5::-1] == pytest.approx(ccf(signal, target, adjusted=False)[:6])


@pytest.mark.parametrize(
    ("transform", "leads"),
    [("none", [9]), ("both_means", [9]), ("growth", [9]), ("signal_mean", range(3, 10))],
)
def test_finds_a_known_lead(transform, leads):
    request = Request(wide(a=NOISE[:300]), signals={"early": wide(a=NOISE[9:309])})
    assert lead_lag(request, signals="early", transform=transform).tables["best"]["lead_days"].item() in leads


def test_a_daily_signal_is_averaged_for_a_weekly_target():
    weeks = NOISE[:50]
    request = Request(
        wide(7, a=weeks[:40]), step_days=7, signals={"daily": wide(a=np.repeat(weeks[2:], 7)[6:])}
    )
    assert lead_lag(request, signals="daily").tables["best"]["lead_days"].item() == 14


def test_the_leads_of_the_paper(paper_hub):
    best = hubcore.analyze(paper_hub("ca-ma"), "lead_lag", options={"signals": "cases_test_dph"}).tables[
        "best"
    ]
    assert best[["location", "lead_days", "correlation"]].round(2).to_numpy().tolist() == [
        ["06", 4, 0.81],
        ["25", 3, 0.87],
    ]

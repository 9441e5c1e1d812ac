"""Plain functions and declarations in place of a plugin's name."""

import importlib
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore import HubcoreError
from hubcore.plugin.fingerprint import code_digest
from support.tiny_hub import ROUNDS, make_tiny_hub, quantile_rows, submit

FIRST_ROUND = f"reference_date={ROUNDS[0]}"
PERIODS = f"""periods:
  validation: {{start: {ROUNDS[0]}, end: {ROUNDS[0]}}}
  test: {{start: {ROUNDS[5]}, end: {ROUNDS[5]}}}
"""


def constant(value):
    return lambda request: hubcore.Paths(np.full((20, request.steps), value))


def largest_miss(observed, predicted, ids):
    return np.abs(predicted - observed[:, None]).max(axis=1)


@pytest.fixture
def hub(tmp_path):
    root = make_tiny_hub(tmp_path / "hub", settings=PERIODS)
    for round_id in (ROUNDS[0], ROUNDS[5]):
        submit(root, "team-low", quantile_rows(round_id, 100))
        submit(root, "team-high", quantile_rows(round_id, 900))
    return root


def values_of(hub, model_id):
    return set(hubcore.read_forecasts(hub, where=f"model_id={model_id}")["value"])


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_closure_forecasts_and_is_redone_when_its_value_changes(hub, jobs):
    def run(value):
        return hubcore.forecast(hub, "me-f", plugin=constant(value), where=FIRST_ROUND, jobs=jobs).status[0]

    assert [run(5.0), run(5.0), values_of(hub, "me-f")] == ["written", "unchanged", {5}]
    assert [run(6.0), values_of(hub, "me-f")] == ["written", {6}]


def test_an_object_among_the_options_counts_by_what_it_holds(hub):
    class Fit:
        level = 1.0

    def model(request, *, fit):
        return constant(fit.level)(request)

    fit = Fit()
    for fit.level in (2.0, 3.0):
        hubcore.forecast(hub, "me-f", plugin=model, options={"fit": fit}, where=FIRST_ROUND)
        assert values_of(hub, "me-f") == {fit.level}


def test_a_script_is_stale_after_an_edit_and_only_then(hub, tmp_path):
    def run(text):
        script = f"""import sys, numpy as np, hubcore
NAMES = {{"a", "b", "c", "d"}}
{text}
def model(request):
    return hubcore.Paths(np.full((9, request.steps), level() + len(NAMES)))
print(hubcore.forecast(sys.argv[1], "me-f", plugin=model, where="{FIRST_ROUND}", jobs=2).status[0])"""
        return subprocess.check_output([sys.executable, "-c", script, hub], text=True).strip()

    assert run("def level(): return 1") == "written"
    assert run("# moved down\n\ndef level(): return 1") == "unchanged"
    assert (run("def level(): return 2"), values_of(hub, "me-f")) == ("written", {6})


CELL = """
import dataclasses, functools, numpy as np, pandas as pd
SCALE, TABLE = 1.5, pd.DataFrame({"weight": [0.25, 0.75]})
@functools.cache
def helper(n): return helper(n - 1) if n else 10
@dataclasses.dataclass
class Trend:
    damping: float
    @property
    def slope(self): return 20
trend = Trend(0.9)
@np.errstate(all="ignore")
def model(request, *, window=4):
    return [SCALE * np.mean(TABLE) + helper(3) + trend.slope for _ in range(window)]
"""


def cell_digest(text):
    scope = {"__name__": "__main__"}
    exec(text, scope)
    return code_digest(scope["model"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1.5", "1.6"),
        ("0.75", "0.7"),
        ("10", "11"),
        ("20", "21"),
        ("0.9", "0.8"),
        ("=4", "=5"),
        ("mean", "sum"),
    ],
)
def test_all_that_a_function_reaches_counts(old, new):
    assert cell_digest(CELL) == cell_digest(f"unrelated = 1\n{CELL}") != cell_digest(CELL.replace(old, new))


@pytest.mark.parametrize(
    "text", ["import own_helpers\nmodel = lambda: own_helpers.f()", "def model():\n import own_helpers"]
)
def test_a_module_of_the_callers_counts_after_an_edit(tmp_path, monkeypatch, text):
    monkeypatch.syspath_prepend(tmp_path)
    digests = set()
    for source in ("def f(): return 1", "def f(): return 22"):
        (tmp_path / "own_helpers.py").write_text(source)
        importlib.invalidate_caches()
        digests |= {cell_digest(text), cell_digest(text)}
        sys.modules.pop("own_helpers", None)
    assert len(digests) == 2


def test_what_cannot_be_pickled_is_always_redone_and_cannot_go_to_workers(hub):
    lock = threading.Lock()

    def model(request):
        with lock:
            return constant(1.0)(request)

    for _ in range(2):
        assert hubcore.forecast(hub, "me-f", plugin=model, where=FIRST_ROUND).status[0] == "written"
    with pytest.raises(HubcoreError, match="cannot be sent to a worker"):
        hubcore.forecast(hub, "me-f", plugin=model, where=FIRST_ROUND, jobs=2)


def test_an_edited_ensemble_is_not_recalled_from_the_cache(hub):
    for reduce, highest in ((np.min, 119), (np.max, 919)):
        hubcore.ensemble(
            hub, "me-e", plugin=lambda r, f=reduce: hubcore.Combined(f(r.members.values, axis=0))
        )
        assert max(values_of(hub, "me-e")) == pytest.approx(highest, abs=20)


def test_a_function_scores_and_selects_and_is_never_cached(hub):
    table = hubcore.score(hub, metrics=[largest_miss, "wis"], relative=largest_miss, jobs=2)
    assert table["model_id"][table["largest_miss_relative_skill"].idxmin()] == "team-low"
    assert hubcore.select(hub, metric=largest_miss).query("selected")["model_id"].tolist() == ["team-low"]
    for value in (1, 2):
        own_wis = hubcore.Scorer("wis", lambda observed, predicted, ids, v=value: np.full(len(observed), v))
        assert set(hubcore.score(hub, metrics=own_wis)["wis"]) == {value}


def test_a_function_is_an_analysis_an_exceedance_and_a_subject_of_the_contract(hub):
    def answer(request, *, number=1):
        return hubcore.AnalysisResult({"main": pd.DataFrame({"number": [number]})})

    assert hubcore.analyze(hub, answer, options={"number": 3}).tables["main"]["number"][0] == 3
    chances = hubcore.exceedance(hub, "me-f", plugin=constant(5.0), threshold=4, within=7, where=FIRST_ROUND)
    assert chances["probability"].tolist() == [1, 1, 1]
    assert set(hubcore.check_plugin(largest_miss)["kind"]) == {"scorer"}
    with pytest.raises(AssertionError, match="lambda fails"):
        hubcore.check_plugin(constant(np.nan))


def test_a_function_predicts_from_a_table(hub):
    rows = hubcore.predict(hubcore.read_observations(hub), plugin=constant(7.0))
    assert (set(rows["median"]), rows.attrs["plugin"]) == ({7}, "lambda")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda hub: hubcore.forecast(hub, "me-f", plugin=largest_miss), r"def model\(request, \*"),
        (
            lambda hub: hubcore.ensemble(hub, "me-e", plugin=hubcore.Forecaster("f", constant(1))),
            "Give a hubcore.Ens",
        ),
        (
            lambda hub: hubcore.forecast(hub, "me-f", plugin=lambda r, k=1: k, options={"k": 2}),
            "keyword-only",
        ),
        (
            lambda hub: hubcore.score(hub, metrics=[lambda o, p, i: o, lambda o, p, i: -o]),
            "two columns named",
        ),
    ],
)
def test_a_function_of_the_wrong_form_is_explained(hub, call, message):
    with pytest.raises(HubcoreError, match=message):
        call(hub)

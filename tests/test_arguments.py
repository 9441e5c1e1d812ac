import inspect
import pickle

import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore import HubcoreError
from support.tiny_hub import ROUNDS, make_tiny_hub, quantile_rows, snapshot, submit

FUNCTIONS = [name for name in hubcore.__all__ if inspect.isfunction(getattr(hubcore, name))]


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    root = make_tiny_hub(tmp_path_factory.mktemp("arguments") / "hub")
    submit(root, "team-a", quantile_rows(ROUNDS[0]))
    return root


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_refuses_what_fits_no_annotation(name, hub):
    function, before = getattr(hubcore, name), snapshot(hub, ".")
    parameters = inspect.signature(function).parameters
    stand_ins = {"hub": hub, "within": 7}
    required = {key: stand_ins.get(key, "a-b") for key, one in parameters.items() if one.default is one.empty}
    for argument in parameters:
        for wrong in (object(), [object()], b"bytes", float("nan"), np.zeros((2, 3, 1))):
            with pytest.raises(HubcoreError, match=f"{name}: {argument} is .*Give "):
                function(**required | {argument: wrong})
    with pytest.raises(HubcoreError, match="Unknown argument"):
        function(**required, no_such_thing=1)
    with pytest.raises(HubcoreError, match=f"Call it as hubcore.{name}"):
        function(*range(5))
    assert snapshot(hub, ".") == before


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda hub: hubcore.score(pd.DataFrame()), r"hubcore.score\(hub, .*forecasts=frame\)"),
        (lambda hub: hubcore.forecast(hub, len), r"hubcore.forecast\(hub, model_id, plugin=\.\.\."),
        (lambda hub: hubcore.score(hub, where={"location": "06"}), r'where=\["location=06"'),
        (lambda hub: hubcore.score(hub, metric="wis"), "Did you mean 'metrics'"),
        (lambda hub: hubcore.exceedance(hub, "a-b"), r"threshold=\.\.\., within=\.\.\."),
        (lambda hub: hubcore.Forecaster(len, "name"), r"Forecaster\(name, function\): name is"),
    ],
)
def test_the_likely_slips_are_told_the_way(hub, call, advice):
    with pytest.raises(HubcoreError, match=advice):
        call(hub)


@pytest.mark.parametrize(
    ("call", "line"),
    [
        (lambda hub: hubcore.score(hub, per_forecast=True, pairwise=True), "--pairwise is pairwise=True"),
        (lambda hub: hubcore.score(hub, where="horizon"), "In Python: --where is where=..."),
        (
            lambda hub: hubcore.predict(pd.DataFrame({"date": ROUNDS[0], "cases": [1.5], "deaths": [2.5]})),
            "--column KEY=VALUE is columns={KEY: VALUE}",
        ),
    ],
)
def test_an_error_gives_the_argument_for_each_flag_that_it_names(hub, call, line):
    with pytest.raises(HubcoreError) as raised:
        call(hub)
    assert line in str(raised.value)


def test_the_command_line_says_nothing_of_python(hub, cli):
    done = cli("score", "--hub", hub, "--per-forecast", "--pairwise")
    assert done.stderr == "Error: --per-forecast and --pairwise are different tables. Ask for one.\n"


def test_numpy_scalars_iterators_and_none_are_as_good_as_plain_values(hub):
    plain = hubcore.score(hub, by=["horizon"], where=["horizon>0"])
    loose = hubcore.score(
        hub,
        by=pd.Index(["horizon"]),
        where=iter(["horizon>0"]),
        jobs=np.int64(1),
        scale=None,
        pairwise=np.False_,
    )
    pd.testing.assert_frame_equal(loose, plain)


def test_a_public_function_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(hubcore.score)) is hubcore.score

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore import HubcoreError
from hubcore.arguments import with_arguments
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
    ("call", "text"),
    [
        (lambda hub: hubcore.score(hub, per_forecast=True, pairwise=True), "and `pairwise=True` are"),
        (lambda hub: hubcore.score(hub, where="horizon"), '`where="horizon"` is not COLUMN OP VALUE'),
        (
            lambda hub: hubcore.predict(pd.DataFrame({"date": ROUNDS[0], "cases": [1.5], "deaths": [2.5]})),
            '`columns={"value": ',
        ),
    ],
)
def test_an_error_names_the_argument_in_place_of_the_flag(hub, call, text):
    with pytest.raises(HubcoreError) as raised:
        call(hub)
    assert text in str(raised.value) and "--" not in str(raised.value)


def test_a_warning_names_the_flag_or_the_argument_by_who_asks(tmp_path, cli, caplog):
    root = make_tiny_hub(tmp_path / "hub")
    submit(root, "team-a", quantile_rows(ROUNDS[0]))
    with (root / "model-metadata/team-a.yml").open("a") as file:
        file.write("designated_model: false\n")
    hubcore.ensemble(root, "hub-mean")
    assert "`designated=True` leaves them out" in caplog.text and "--designated" not in caplog.text
    assert "--designated leaves them out" in cli("ensemble", "hub-mean", "--hub", root, "--jobs", 1).stderr


@pytest.mark.parametrize(
    ("function", "message", "expected"),
    [
        ("score", "Pick one with --target: a, b.", "Pick one with `target=`: a, b."),
        ("score", "Use --levels common or --metric wis.", 'Use `levels="common"` or `metrics="wis"`.'),
        ("score", "--interval 0.9 helps. --per does not.", "`interval=0.9` helps. `per=` does not."),
        ("score", "Run `hubcore score --by x`, or --force.", "Run `hubcore score --by x`, or --force."),
        ("forecast", "It is 'run.sh --seed 1'. --force it.", "It is 'run.sh --seed 1'. `force=True` it."),
        ("forecast", "Try --set days=7, --set a=null.", 'Try `options={"days": 7}`, `options={"a": None}`.'),
        ("predict", "As in --only 'Age group=06'.", 'As in `only={"Age group": "06"}`.'),
    ],
)
def test_a_flag_is_spelt_as_python_takes_it(function, message, expected):
    assert with_arguments(inspect.signature(getattr(hubcore, function)).parameters, message) == expected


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

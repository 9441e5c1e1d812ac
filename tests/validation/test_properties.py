"""Generated submissions: valid ones pass, and each fault is caught by its own check."""

import itertools
import random
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hubcore
from hubcore.hub.config.parser import parse_config
from hubcore.hub.hub import Hub
from hubcore.hub.layout import parse_file_name
from hubcore.hub.rounds import parse_moment
from hubcore.numerics.grouping import group
from hubcore.validation.before_write import problems_in
from hubcore.validation.data_checks import DataRules, check_data
from hubcore.validation.findings import Checklist
from hubcore.validation.validations_file import parse_expr
from support import small_hub as small
from support.hubs import COLUMNS, listed, output_type
from support.small_hub import PATH, ROUND, as_csv


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    return Hub(small.make_small_hub(tmp_path_factory.mktemp("hub")))


@st.composite
def submissions(draw):
    locations = ["US", *draw(st.sampled_from([["01"], ["02"], ["01", "02"]]))]
    horizons = [1, *draw(st.sampled_from([[2], [3], [2, 3]]))]
    rows = small.valid_rows(locations, horizons, draw(st.integers(3, 4)), draw(st.integers(1, 1000)))
    random.Random(draw(st.integers())).shuffle(rows)
    return rows, draw(st.permutations(COLUMNS))


def failed(hub, rows, columns):
    found = problems_in(hub, PATH, as_csv(rows, columns).encode())
    return {message.partition(":")[0]: at_fault.tolist() for message, at_fault in found}


@given(submissions())
def test_a_valid_submission_passes(opened, submission):
    assert failed(opened, *submission) == {}


# The check, the rows to choose one from, and the cells that spoil it.
CELL_FAULTS = [
    ("file_read", {}, {"value": "many"}),
    ("file_read", {}, {"horizon": "1.0"}),
    ("unique_round_id", {}, {"reference_date": "2025-01-11"}),
    ("valid_vals", {}, {"location": "1"}),
    ("valid_vals", {}, {"output_type": None}),
    ("valid_vals", {"output_type": "quantile"}, {"output_type_id": "0.50"}),
    ("valid_vals", {"output_type": "pmf"}, {"target": "hosp"}),
    ("derived_task_id_vals", {"output_type": "mean"}, {"target_end_date": None}),
    ("value_col_valid", {"output_type": "mean"}, {"value": -1e-9}),
    ("value_col_valid", {"output_type": "sample"}, {"value": "NaN"}),
    ("value_col_valid", {"output_type": "median"}, {"value": 1.5}),
    ("value_col_valid", {"output_type_id": 100}, {"value": 1.01}),
    ("value_col_non_desc", {"output_type_id": 0.9}, {"value": 0}),
    ("value_col_non_desc", {"output_type_id": 20}, {"value": 0.01}),
    ("value_col_sum1", {"output_type": "pmf"}, {"value": 0.5}),
    ("spl_compound_taskid_set", {"output_type": "sample", "location": "US"}, {"output_type_id": "alone"}),
    ("horizon_timediff", {"output_type": "quantile"}, {"target_end_date": small.end_date(4)}),
]


@pytest.mark.parametrize(("check", "among", "cells"), CELL_FAULTS)
@settings(max_examples=8)
@given(submission=submissions())
def test_a_spoilt_cell_is_caught_by_its_check_at_its_row(opened, check, among, cells, submission):
    rows, columns = submission
    spoilt = next(i for i, row in enumerate(rows) if among.items() <= row.items())
    rows[spoilt] |= cells
    found = failed(opened, rows, columns)
    assert list(found) == [check]
    assert spoilt in found[check]


def without(rows, **cells):
    return [row for row in rows if not cells.items() <= row.items()]


ROW_FAULTS = [
    ("rows_unique", lambda rows: [*rows, next(r for r in rows if r["output_type"] == "mean") | {"value": 3}]),
    ("req_vals", lambda rows: without(rows, output_type_id=0.1, location="US", horizon=1)),
    ("req_vals", lambda rows: without(rows, output_type="mean", location="US")),
    ("req_vals", lambda rows: without(rows, output_type="pmf", horizon=1)),
    ("spl_n", lambda rows: without(rows, output_type_id="US_0")),
    ("match_round_id", lambda rows: [row | {"reference_date": "2025-01-11"} for row in rows]),
]


@pytest.mark.parametrize(("check", "spoil"), ROW_FAULTS)
@settings(max_examples=8)
@given(submission=submissions())
def test_missing_and_extra_rows_are_caught_by_their_check(opened, check, spoil, submission):
    rows, columns = submission
    assert list(failed(opened, spoil(rows), columns)) == [check]


def demanded(rows, lists, ids, old):
    """The rules for required values, word for word over sets of (a, b, type, id)."""
    free = any(not required for required, _ in lists)
    pairs = [(kind, i) for kind, (required, _) in ids.items() for i in required]
    in_play = pairs if old else [p for p in pairs if p[0] == "quantile" or any(r[2] == p[0] for r in rows)]
    owed = {(a, b, *pair) for a in lists[0][0] for b in lists[1][0] for pair in in_play}

    def core(row):
        return row[0] in lists[0][0] and row[1] in lists[1][0]

    for row in rows:
        optional_type = old and not ids[row[2]][0]
        for column, (required, _) in enumerate(lists):
            copies = [(*row[:column], value, *row[column + 1 :]) for value in required]
            owed |= {c for c in copies if not (optional_type and not free and not core(row) and core(c))}
        owed |= {(*row[:2], *pair) for pair in pairs if (not optional_type if old else pair[0] == row[2])}
    return owed


@settings(max_examples=250)
@given(st.booleans(), st.lists(st.integers(0, 2), min_size=4, max_size=4), st.randoms(use_true_random=False))
def test_required_values_agree_with_the_rules_applied_by_brute_force(old, cuts, rng):
    lists = [
        (values[:cut], values[cut:]) for values, cut in zip((["a", "b", "c"], ["x", "y"]), cuts, strict=False)
    ]
    ids = {"quantile": [0.1, 0.9], "cdf": [1, 2]}
    ids = {
        kind: (v[:cut], v[cut:]) if old else (v, [])
        for (kind, v), cut in zip(ids.items(), cuts[2:], strict=True)
    }
    kinds = {
        kind: {"output_type_id": listed(*both)} if old else output_type(both[0], required=kind == "quantile")
        for kind, both in ids.items()
    }
    task_ids = {"reference_date": listed(optional=[ROUND]), "a": listed(*lists[0]), "b": listed(*lists[1])}
    tasks = small.tasks_config([{"task_ids": task_ids, "output_type": kinds}], "3.0.0" if old else "6.0.0")
    every = [
        (a, b, kind, i) for a in "abc" for b in "xy" for kind in ids for i in itertools.chain(*ids[kind])
    ]
    rows = set(rng.sample(every, rng.randint(1, 3)))
    for _ in range(rng.randint(0, 4)):  # near misses and passes are the telling cases
        rows |= demanded(rows, lists, ids, old)
    if len(rows) > 1 and rng.random() < 0.5:
        rows.remove(rng.choice(sorted(rows)))
    names = ["reference_date", "a", "b", "output_type", "output_type_id", "value"]
    data = as_csv([dict(zip(names, (ROUND, *row, 1), strict=True)) for row in sorted(rows)]).encode()
    checklist = Checklist(PATH)
    rules = DataRules(parse_config({}, tasks), (), [], None)
    check_data(checklist, rules, parse_file_name(PATH.split("/")[-1]), data)
    expected = [] if demanded(rows, lists, ids, old) <= rows else ["req_vals"]
    assert [result.name for result in checklist.results if not result.ok] == expected


@given(st.lists(st.tuples(*[st.sampled_from([0, 1, 2**31 - 1])] * 4), max_size=30))
def test_groups_agree_with_numpy_even_where_the_key_would_overflow(rows):
    matrix = np.array(rows, int).reshape(-1, 4)
    _, first, labels = np.unique(matrix, axis=0, return_index=True, return_inverse=True)
    groups = group(matrix.T, len(matrix))
    assert (groups.labels.tolist(), groups.first.tolist()) == (labels.ravel().tolist(), first.tolist())


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(st.integers(0, 900), st.integers(0, 60), st.sampled_from([*b',"\n\r\0\xff .-eN9'])),
        min_size=1,
        max_size=4,
    )
)
def test_a_mangled_csv_gets_a_verdict_and_no_traceback(opened, edits):
    data = bytearray(as_csv(small.valid_rows(["US"], [1])).encode())
    for position, length, byte in edits:
        data[position : position + length % 7 * (length % 2)] = [byte]
    for message, rows in problems_in(opened, PATH, bytes(data)):
        assert "\n" not in message
        assert (rows >= 0).all()


R_WORDS = [
    "list(",
    "c(",
    "lubridate::weeks(",
    "lubridate::days(",
    ")",
    ",",
    "=",
    "'a'",
    '"b"',
    "x",
    "1",
    "9e99",
]


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*R_WORDS, "-", "2L", " ", "TRUE", "system(", "'"])).map("".join) | st.text())
def test_expr_gives_a_value_or_a_clear_error(code):
    try:
        parse_expr(code)
    except hubcore.HubcoreError as error:
        assert "needs R" in str(error)


WORDS = st.text("abc xyz_", max_size=5)
R_VALUES = st.recursive(
    WORDS | st.integers(-999, 999),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("abc"), inner, min_size=1),
)


def as_r(value):
    if isinstance(value, dict):
        return f"list({', '.join(f'{name} = {as_r(item)}' for name, item in value.items())})"
    return f"c({','.join(map(as_r, value))})" if isinstance(value, list) else repr(value)


@given(R_VALUES)
def test_expr_reads_back_what_was_written(value):
    assert parse_expr(as_r(value)) == value


@given(
    st.from_regex(r"[0-9]{1,4}-?[0-9]{1,2}-?[0-9]{1,2}([T ][0-9:]{1,8})?(Z|[-+][0-9:]{2,5})?", fullmatch=True)
)
def test_a_time_is_parsed_or_refused_clearly(text):
    with suppress(hubcore.HubcoreError):
        assert parse_moment(text).year == int(text[:4])


@given(
    st.text("ab1_-./2", max_size=24) | st.from_regex(r"(2025-01-04|w_1)-\w+-\w+(\.gz)?\.csv", fullmatch=True)
)
def test_a_file_name_is_made_of_its_parts_or_refused(name):
    with suppress(hubcore.HubcoreError):
        parts = parse_file_name(name)
        assert name.replace(".gz.", ".") == f"{parts.round_id}-{parts.model_id}.{parts.extension}"
        assert name.isascii() and "/" not in name

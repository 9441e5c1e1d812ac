"""Comments in JSON config, which R reads."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hubcore
from hubcore.hub.config.json_edit import append_values
from hubcore.tables.documents import first_comment_line, parse_json
from support.tiny_hub import ROUNDS, quantile_rows, submit


def test_a_commented_config_is_read_with_a_warning(hub, caplog):
    submit(hub, "a-one", quantile_rows(ROUNDS[0]))
    path = hub / "hub-config/tasks.json"
    text = json.dumps(json.loads(path.read_text()), indent=1)
    path.write_text(text.replace('"rounds": [', '"rounds": [ // weekly\n/* and "so"\n on */'))
    report = hubcore.validate(hub, "hub-config")
    (check,) = report.files[0].checks
    assert (report.ok, check.status, check.findings[0].line) == (True, "warning", 3)
    assert len(hubcore.score(hub)) == 1
    assert caplog.text.count("hub-config/tasks.json:3: has a comment") == 1


@given(st.lists(st.text('/*"\\a\n')))
def test_text_that_looks_like_a_comment_stays(texts):
    plain = json.dumps(texts)
    assert first_comment_line(plain.encode()) is None
    assert parse_json(f'/* " */ {plain} // "'.encode(), "a.json") == texts


def test_an_unclosed_comment_is_an_error_at_its_line():
    with pytest.raises(hubcore.HubcoreError, match=r"a\.json:2: not valid JSON"):
        parse_json(b"[1] // fine\n/* never closed", "a.json")


def test_an_edit_keeps_the_comments():
    text = '{"a": [ // first\n  1 // one, ]\n]}'
    assert append_values(text, ["a"], [2]) == '{"a": [ // first\n  1, // one, ]\n  2\n]}'

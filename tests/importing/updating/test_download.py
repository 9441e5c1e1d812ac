"""Each fault of a server ends in the right data, or in one message with the hub as it was."""

import pytest

from hubcore import HubcoreError
from hubcore.importing.updating import download
from support.feeds import MONDAY, as_published, fed_hub, latest, release, set_update
from support.socrata import DATA_SET, Server
from support.tiny_hub import snapshot

TOKEN = "s3cr3t-t0ken"
PASSING = {
    "broken": "the server answered 500",
    "cut": "cut off",
    "cut_without_length": "cut off",
    "hung_up": "cut off",
    "web_page": "a web page, not a table",
    "empty": "the reply is empty",
}


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(download, "BACKOFF_SECONDS", 0)
    monkeypatch.setenv("SOCRATA_APP_TOKEN", TOKEN)
    with Server(release(), most_rows=25) as running:
        yield running


@pytest.fixture
def hub(tmp_path, server):
    return fed_hub(tmp_path, socrata=server.resource)


@pytest.fixture
def update(cli, hub):
    def run():
        before, done = snapshot(hub, "."), cli("update", "--hub", hub, "--at", MONDAY)
        assert TOKEN not in done.output and TOKEN.encode() not in b"".join(snapshot(hub, ".").values())
        if done.exit_code == 0:
            assert latest(hub) == as_published(release())
            return "stored"
        assert (done.exit_code, snapshot(hub, "."), done.stderr.count("\n")) == (2, before, 1)
        return done.stderr

    return run


def test_pages_are_read_in_order_and_passing_faults_are_retried(server, update):
    server.faults = [*list(PASSING)[:3], None, *list(PASSING)[3:]]
    assert update() == "stored"
    assert len(server.requests) == len(PASSING) + 4
    assert all(headers["X-App-Token"] == TOKEN and TOKEN not in path for _, path, headers in server.requests)


def test_a_throttled_request_waits_as_long_as_it_is_told(server, update):
    server.faults = ["throttled"]
    assert update() == "stored"
    assert server.requests[1][0] - server.requests[0][0] >= 1


@pytest.mark.parametrize(("fault", "message"), [*PASSING.items(), ("throttled", "answered 429")])
def test_a_lasting_fault_on_a_later_page_ends_after_the_retries(hub, server, update, fault, message):
    set_update(hub, retries=1)
    server.faults = [None, *[fault] * 10]
    assert message in update() and len(server.requests) == 3


@pytest.mark.parametrize(
    ("fault", "limits", "message"),
    [
        ("throttled_for_an_hour", {}, "waiting 3,600 s would pass update.max_seconds"),
        ("endless", {"max_megabytes": 2}, "sends more than 2 MB"),
        ("trickling", {"max_seconds": 1}, "did not finish within 1 s"),
        ("forbidden", {}, "403 (Invalid app_token hidden)"),
        ("first_page_again", {}, "the same page"),
        ("republished", {}, "changed while it was being read"),
    ],
)
def test_a_fault_that_no_retry_mends_ends_at_once(hub, server, update, fault, limits, message):
    set_update(hub, **limits)
    server.faults = [None, fault]
    assert message in update() and len(server.requests) <= 2


def test_last_modified_shows_a_data_set_that_changed_between_pages(server, update):
    server.faults = ["modified", "modified"]
    assert "changed while it was being read" in update()


def test_a_data_set_without_rows_is_refused(server, update):
    server.table = release().head(0)
    assert "has no rows" in update()


def test_the_token_does_not_follow_a_redirect_to_another_server(server, update):
    with Server(release(), most_rows=25) as other:
        server.faults, server.elsewhere = ["redirected"], other.address
        assert update() == "stored"
    assert [("X-App-Token" in headers) for *_, headers in other.requests] == [False]


@pytest.mark.parametrize(
    ("key", "path"),
    [
        ("url", "/latest.csv"),
        ("url", f"/resource/{DATA_SET}.csv"),
        ("socrata", f"/Health/Weekly-admissions/{DATA_SET}/about_data"),
        ("socrata", f"/api/v3/views/{DATA_SET}/query.json"),
    ],
)
def test_each_form_of_address_gives_all_rows(hub, server, update, key, path):
    set_update(hub, sources={"agency": {key: server.address + path}})
    assert update() == "stored"
    assert ("X-App-Token" in server.requests[0][2]) == (DATA_SET in path)


def test_version_3_needs_the_token(hub, server, update, monkeypatch):
    monkeypatch.delenv("SOCRATA_APP_TOKEN")
    set_update(hub, sources={"agency": {"socrata": f"{server.address}/api/v3/views/{DATA_SET}"}})
    assert "Set the variable SOCRATA_APP_TOKEN" in update() and not server.requests


@pytest.mark.parametrize(
    "address",
    [
        "http://data.invalid/a.csv?key=k3y",
        "ftp://data.invalid/a",
        "file:///a.csv",
        "https://me:k3y@data.invalid/",
    ],
)
def test_an_unsafe_address_is_refused_without_showing_its_secrets(address):
    with pytest.raises(HubcoreError) as refusal:
        download.checked_address(address)  # reads the text alone
    assert "k3y" not in str(refusal.value)

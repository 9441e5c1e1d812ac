"""Model names, metadata and plugins' figures stay text, and a failed analysis stops nothing else."""

import shutil

import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore.plugin.registry import temporarily
from support.hubs import put
from support.report import configure

MARKUP = '</script><b id="injected">&amp;</b><a href="elsewhere.html">link</a>'
FORMULA = "=SUM(1,2)<b>-model"
SQUARE = {"type": "Polygon", "coordinates": [[[0, 0], [0, 1], [1, 1], [1, 0], [0, 0]]]}


def chatty(request):
    """Draws <b>everything</b>."""
    dates = pd.date_range("2025-01-01", periods=2)
    line = {"type": "scattergl", "x": dates, "y": np.array([1, np.nan]), "name": MARKUP, "showlegend": True}
    outlines = {
        "type": "FeatureCollection",
        "features": [{"type": "Feature", "id": "01", "geometry": SQUARE}],
    }
    layout = {"title": {"text": MARKUP}, "images": [{"source": "logo.png"}]}
    shaded = {"type": "choropleth", "geojson": outlines, "locations": ["01"], "z": [1]}
    figures = [
        hubcore.Figure(MARKUP, {"data": [line], "layout": layout}, MARKUP),
        hubcore.Figure("Outlines", {"data": [shaded], "layout": {"geo": {"scope": "usa", "showland": True}}}),
        hubcore.Figure("Tiles", {"data": [{"type": "scattermap"}]}),
        hubcore.Figure("Shapeless", {"data": [object()]}),
    ]
    table = pd.DataFrame({"name": [FORMULA, MARKUP], "value": [-1.5, np.inf], "date": dates})
    return hubcore.AnalysisResult({"main": table}, figures, [MARKUP])


def crashing(request):
    raise ZeroDivisionError(MARKUP)


@pytest.fixture(scope="module")
def index(untidy_hub, tmp_path_factory):
    hub = shutil.copytree(untidy_hub, tmp_path_factory.mktemp("text") / "hub")
    (hub / "model-output/a-steady").rename(hub / "model-output" / FORMULA)
    contributors = [{"name": "A. Name", "email": "private@example.org"}]
    fields = {"methods": MARKUP, "website_url": "javascript:void(0)", "repo_url": "https://example.org/model"}
    put(hub, f"model-metadata/{FORMULA}.yml", fields | {"model_contributors": contributors})
    put(hub, "model-metadata/b-patchy.yml", "team_name: [unclosed")
    put(hub, "auxiliary-data/locations.csv", "location,location_name\nUS,<b id=injected>Land</b>\n")
    configure(hub, report={"title": MARKUP}, analyses={"crashing": {}, "chatty": {}})
    with temporarily(hubcore.Analysis("chatty", chatty), hubcore.Analysis("crashing", crashing)):
        return hubcore.build_report(hub)


@pytest.mark.parametrize("view", ["leaderboard", "forecasts", "skill", "pairwise", "submissions", "models"])
def test_names_stay_text(reader, index, view):
    assert FORMULA in reader.open(index, view).text("#view")
    assert reader.text("h1") == MARKUP
    assert reader.page.locator("#injected, svg a").count() == 0


def test_downloads_hold_no_formula(reader, index):
    assert f"'{FORMULA}" in set(reader.open(index).download("leaderboard")["model_id"])
    table = reader.open(index, "analyses").download("chatty-main")
    assert table.values.tolist() == [[f"'{FORMULA}", -1.5, "2025-01-01"], [MARKUP, np.inf, "2025-01-02"]]


def test_a_models_page_shows_its_metadata(reader, index):
    reader.open(index).click(f"#leaderboard a:text-is('{FORMULA}')")
    assert MARKUP in reader.text() and "A. Name" in reader.text() and "13 of 13 rounds" in reader.text()
    assert reader.page.eval_on_selector_all("dd a", "all => all.map(a => a.href)") == [
        "https://example.org/model"
    ]
    assert not any(b"private@" in path.read_bytes() for path in index.parent.rglob("*.js"))
    assert "model-metadata/b-patchy.yml" in reader.text("#build-notes")


def test_a_third_partys_figures_draw_offline_and_as_text(reader, index):
    reader.open(index, "analyses")
    assert reader.text(".gtitle") == reader.text(".legendtext") == MARKUP
    assert reader.page.locator(".choroplethlocation").count() == 1
    assert reader.page.locator("#injected, svg a, svg image").count() == 0
    assert "Draws <b>everything</b>." in reader.text()
    for title in ("Tiles", "Shapeless"):
        assert f"The figure '{title}' of chatty is left out" in reader.text()


def test_a_failed_analysis_is_named(reader, index):
    assert "crashing" in reader.open(index, "analyses").text(".notice")
    reader.switch(analysis="crashing")
    assert reader.text(".notice") == f"The analysis crashing failed: ZeroDivisionError: {MARKUP}"

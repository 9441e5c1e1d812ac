import shutil

import pytest

import hubcore
from support.report import Reader, make_untidy_hub


@pytest.fixture(scope="session")
def untidy_hub(tmp_path_factory):
    return make_untidy_hub(tmp_path_factory.mktemp("untidy"))


@pytest.fixture(scope="session")
def index(untidy_hub, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "hubcore.report.encoding.ROWS_PER_FILE", 300
        )  # two locations share a file, one does not
        return hubcore.build_report(untidy_hub, out=tmp_path_factory.mktemp("site"))


@pytest.fixture
def hub(untidy_hub, tmp_path):
    """A copy to change."""
    return shutil.copytree(untidy_hub, tmp_path / "hub")


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright")
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if path is None:
        pytest.skip("needs Chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.fixture(scope="module")
def tab(browser):
    """One for many tests, since loading Plotly anew takes a second."""
    return Reader(browser.new_page(offline=True))


@pytest.fixture
def reader(tab):
    """Any console error or network request fails the test."""
    tab.problems.clear()
    tab.requests.clear()
    tab.page.set_viewport_size({"width": 1280, "height": 800})
    yield tab
    assert tab.problems == []

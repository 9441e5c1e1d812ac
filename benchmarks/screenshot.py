"""Make docs/images/report.png: this week and the leaderboard of the example hub after `hubcore run`."""

import base64
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from benchmarks.common import ROOT, hubcore

IMAGE = ROOT / "docs/images/report.png"
HUB_FOLDERS = ("hub-config", "model-metadata", "model-output", "target-data", "auxiliary-data")
WIDTH, MOST_BYTES = 1280, 250_000


@contextmanager
def browser_page() -> Iterator[Page]:
    path = shutil.which("chromium") or sys.exit("This needs Chromium on the PATH.")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path, args=["--disable-lcd-text"])
        yield browser.new_page(viewport={"width": WIDTH, "height": 900}, offline=True)


def open_view(page: Page, index: Path, view: str) -> None:
    page.goto(f"{index.resolve().as_uri()}#{view}")
    page.wait_for_selector(f'main[aria-busy="false"][data-address="#{view}"]', timeout=120_000)


def picture_down_to_first_card(page: Page, top: float) -> str:
    bottom = page.eval_on_selector(".card", "card => card.getBoundingClientRect().bottom") + 16
    png = page.screenshot(clip={"x": 0, "y": top, "width": WIDTH, "height": bottom - top}, full_page=True)
    return f'<img style="display:block" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        hub = Path(folder)
        for name in HUB_FOLDERS:
            shutil.copytree(ROOT / name, hub / name)
        hubcore("run", "--hub", hub)
        with browser_page() as page:
            open_view(page, hub / "site/index.html", "week")
            pictures = [picture_down_to_first_card(page, 0)]
            open_view(page, hub / "site/index.html", "leaderboard")
            top = page.eval_on_selector(".card", "card => card.getBoundingClientRect().top")
            pictures.append(picture_down_to_first_card(page, top))
            page.goto("about:blank")
            page.set_content(f'<body style="margin:0">{"".join(pictures)}</body>')
            png = page.locator("body").screenshot()
    if len(png) > MOST_BYTES:
        sys.exit(f"The picture has {len(png):,} bytes, over the limit of {MOST_BYTES:,}. Make it narrower.")
    IMAGE.parent.mkdir(exist_ok=True)
    IMAGE.write_bytes(png)
    print(f"{IMAGE.relative_to(ROOT)}: {len(png):,} bytes")


if __name__ == "__main__":
    main()

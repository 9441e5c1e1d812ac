"""The report of the FluSight season: building it against one `score`, and the weight of its views."""

import shutil
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

from benchmarks.common import WORK, hubcore, paper_hub
from benchmarks.screenshot import browser_page, open_view

REPEATS = 3


def megabytes_loaded(index: Path, view: str) -> float:
    with browser_page() as page:
        urls = []
        page.on("request", lambda request: urls.append(urlparse(request.url)))
        open_view(page, index, view)
    return sum(Path(url2pathname(url.path)).stat().st_size for url in urls if url.scheme == "file") / 1e6


def main() -> None:
    hub, site = paper_hub("flusight"), WORK / "flusight-report"
    scores, reports = [], []
    for _ in range(REPEATS):
        scores.append(hubcore("score", "--hub", hub, "--baseline", "FluSight-baseline"))
        shutil.rmtree(site, ignore_errors=True)
        reports.append(hubcore("report", "--hub", hub, "--out", site))
    score, report = (min(runs, key=lambda run: run.cpu_seconds) for runs in (scores, reports))
    print(f"score   {score.cpu_seconds:5.1f} CPU s  {score.peak_megabytes:4.0f} MB")
    print(f"report  {report.cpu_seconds:5.1f} CPU s  {report.peak_megabytes:4.0f} MB")
    print(f"report / score: {report.cpu_seconds / score.cpu_seconds:.1f} (target: at most 10)")
    print(f"First view: {megabytes_loaded(site / 'index.html', 'week'):.1f} MB (target: at most 6)")
    print(f"A link straight to a fan chart: {megabytes_loaded(site / 'index.html', 'forecasts'):.1f} MB")
    print(f"Whole site: {sum(path.stat().st_size for path in site.rglob('*.*')) / 1e6:.0f} MB")


if __name__ == "__main__":
    main()

"""``hubcore.build_report``: read the submissions once, and write the page with its data files."""

import json
import os
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from hubcore import __version__
from hubcore.errors import HubcoreError, recording, unknown
from hubcore.forecasting.timing import backtest_files
from hubcore.hub.hub import Hub, HubLike, SubmissionFile, open_hub
from hubcore.hub.layout import METADATA_DIR
from hubcore.numerics import skill
from hubcore.report.analyses import write_analyses
from hubcore.report.folder import FORMAT_VERSION, GENERATOR, PendingSite, pending_site
from hubcore.report.forecasts import ForecastCharts
from hubcore.report.leaderboards import (
    INTERVAL,
    Leaderboard,
    plan_leaderboards,
    targets_to_report,
    write_leaderboards,
)
from hubcore.report.models import FeaturedModels, describe_ensembles, describe_models
from hubcore.report.style import palette, template
from hubcore.scoring.filters import ranking_share
from hubcore.submissions.batches import matrix_of, read_batches
from hubcore.submissions.reader import SubmittedRows
from hubcore.tables.keys import group_codes
from hubcore.workers import progress

HERE = Path(__file__).parent


def build_report(hub: HubLike = ".", *, out: str | os.PathLike[str] | None = None) -> Path:
    """Write a static site about a hub, which opens from disk or any web host, offline.

    Parameters
    ----------
    out
        The folder (default: ``report.out`` of ``hubcore.yml``, or ``site`` in the hub). An earlier
        report there is replaced whole or not at all; a folder with other content is refused.

    Returns
    -------
    pathlib.Path
        The site's ``index.html``.
    """
    return write_report(open_hub(hub), out)[0]


def write_report(hub: Hub, out: str | os.PathLike[str] | None = None) -> tuple[Path, list[str]]:
    """Write the site, and return its ``index.html`` and the names of the analyses that failed."""
    with hub.unchanging(), recording() as transcript, pending_site(_folder(hub, out)) as site:
        hub.read_config()
        contents = _write_data(hub, site)
        contents["notes"] = [message.replace(f"{hub.root}{os.sep}", "") for message in transcript.warnings]
        site.add_data("contents", contents)
        static = sorted(path for path in (HERE / "static").iterdir() if path.suffix in (".js", ".css"))
        for path in [*static, _plotly_file()]:
            site.add(path.name, path.read_bytes())
        site.add("palette.js", f"const PALETTE = {json.dumps(palette())};\n".encode())
        page = template("hubcore.report", "index.html").render(
            contents,
            generator=f"{GENERATOR} {FORMAT_VERSION}",
            version=__version__,
            files=site.final_name,
            scripts=["palette.js", *(path.name for path in static if path.suffix == ".js")],
        )
        return site.publish(page), [entry["name"] for entry in contents["analyses"] if "problem" in entry]


def _folder(hub: Hub, out: str | os.PathLike[str] | None) -> Path:
    if out is None:
        hub.require_clone("a report without --out")
    folder = (hub.path(hub.settings.report.out) if out is None else Path(out)).resolve()
    for name in (hub.config.model_output_dir, METADATA_DIR, "hub-config", "target-data"):
        if folder.is_relative_to(hub.root / name):
            raise HubcoreError(f"{folder}: lies in the hub's {name}. Choose another folder with --out.")
    return folder


def _plotly_file() -> Path:
    spec = find_spec("plotly")  # importing it would take longer than a small report
    path = Path(spec.origin).parent / "package_data/plotly.min.js" if spec and spec.origin else None
    if path is None or not path.is_file():
        raise HubcoreError("The report needs plotly.min.js from the plotly package. Reinstall plotly.")
    return path


def _write_data(hub: Hub, site: PendingSite) -> dict[str, Any]:
    """Write the files that the page loads on demand, and return its table of contents."""
    files, stated = hub.submissions(), hub.settings.score
    models = {file.model_id for file in files}
    if files and stated.baseline is not None and stated.baseline not in models:
        hub.warn_once(f"score.baseline is not used. {unknown('model', stated.baseline, models)}")
    boards = plan_leaderboards(hub)
    by_target = [ForecastCharts(hub, target, files) for target in targets_to_report(hub)]
    places = _collect(hub, files, boards, by_target)
    boards = [equal for board in boards for equal in board.on_equal_levels()]
    if on_new_levels := [board for board in boards if board.job.levels is not None]:
        _collect(hub, files, on_new_levels, [])
    rounds = sorted({file.round_id for file in files})  # one that tasks.json lacks is still drawn
    deadlines = {key: str(hub.rounds[key].cutoff_day) if key in hub.rounds else None for key in rounds}
    featured, backtests = FeaturedModels.of(hub, files), backtest_files(hub, files)
    drawn = [one.write(site, f"forecasts-{n}", deadlines, featured) for n, one in enumerate(by_target)]
    scored = write_leaderboards(site, boards, backtests)
    site.add_data("roster", describe_models(hub, files, places, backtests))
    if ensembles := describe_ensembles(hub, files):
        site.add_data("weights", {"ensembles": ensembles})
    analyses = write_analyses(hub, site)
    return {
        "title": hub.settings.report.title or hub.config.name or hub.root.name,
        "assumptions": [
            {"summary": one.summary, "evidence": one.evidence, "line": one.line} for one in hub.assumptions
        ],
        "modelCount": len(models),
        "rounds": rounds,
        "targets": [{"id": t.id, "name": t.name, "units": t.units} for t in hub.config.targets.values()],
        "columns": {"horizon": hub.roles.horizon, "location": hub.roles.location},
        "minParticipation": stated.min_participation,
        "rankingShare": ranking_share(stated),
        "withBacktests": stated.backtests,
        "ensembles": featured.ensembles,
        "baselines": featured.baselines,
        "bootstrap": {
            "draws": skill.BOOTSTRAP_DRAWS,
            "rounds": skill.MIN_BOOTSTRAP_ROUNDS,
            "share": INTERVAL,
        },
        "boards": scored,
        "outlooks": list(filter(None, drawn)),
        "hasEnsembles": bool(ensembles),
        "analyses": analyses,
    }


def _collect(
    hub: Hub, files: Sequence[SubmissionFile], boards: Sequence[Leaderboard], drawn: Sequence[ForecastCharts]
) -> dict[str, int]:
    """Pass each batch of files to the leaderboards and charts, and return each file's number of locations."""
    places: dict[str, int] = {}
    with progress("Reading", len(files)) as advance:
        for rows in read_batches(hub, files):
            for board in boards:
                board.collect(rows)
            places |= _collect_charts(hub, rows, drawn)
            advance(len(rows.keys["file"].array.categories))
            del rows  # before the next batch is read
    return places


def _collect_charts(hub: Hub, rows: SubmittedRows, drawn: Sequence[ForecastCharts]) -> dict[str, int]:
    """Pass one batch to the charts, and return the number of locations in each file that they use."""
    by_file = ["file", *filter(None, [hub.roles.location])]
    submitted, used = set(rows.keys["output_type"].unique()), []
    for forecasts in drawn:
        for output_type in (one for one in forecasts.output_types if one.name in submitted):
            matrix = matrix_of(hub, rows, forecasts.target, output_type)
            if len(matrix.keys):
                used.append(matrix.keys[by_file])
                forecasts.collect(output_type, matrix)
    if not used:
        return {}
    both = pd.concat(used)
    counts = both["file"].iloc[group_codes(both, by_file)[1]].value_counts()
    return dict(counts[counts > 0].to_dict())

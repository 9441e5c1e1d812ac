"""``hubcore.build_report``."""

import os
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2

from hubcore import __version__
from hubcore.errors import HubcoreError, recording, unknown
from hubcore.forecasting.timing import backtest_files
from hubcore.hub.cutoffs import cutoff
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.layout import METADATA_DIR
from hubcore.numerics import skill
from hubcore.report.analyses import write_analyses
from hubcore.report.boards import plan_boards
from hubcore.report.folder import FORMAT_VERSION, GENERATOR, Draft, drafting
from hubcore.report.forecasts import Outlook
from hubcore.report.models import describe_ensembles, describe_models
from hubcore.report.scores import INTERVAL, write_board
from hubcore.report.survey import survey
from hubcore.report.week import Reference
from hubcore.scoring.participation import ranking_share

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
    given = open_hub(hub)
    hub = Hub(given.root, given.at)  # the target data may have changed since the caller's hub read them
    hub.settings = given.settings
    return write_report(hub, out)[0]


def write_report(hub: Hub, out: str | os.PathLike[str] | None = None) -> tuple[Path, list[str]]:
    """The site's ``index.html``, and the names of the analyses that failed."""
    with hub.unchanging(), recording() as transcript, drafting(_folder(hub, out)) as draft:
        hub.read_config()
        contents = _write_data(hub, draft)
        contents["notes"] = [message.replace(f"{hub.root}{os.sep}", "") for message in transcript.warnings]
        draft.add_data("contents", contents)
        static = sorted(path for path in (HERE / "static").iterdir() if path.suffix in (".js", ".css"))
        for path in [*static, _plotly_file()]:
            draft.add(path.name, path.read_bytes())
        templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(HERE / "templates"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        page = templates.get_template("index.html").render(
            contents,
            generator=f"{GENERATOR} {FORMAT_VERSION}",
            version=__version__,
            files=draft.final_name,
            scripts=[path.name for path in static if path.suffix == ".js"],
        )
        return draft.publish(page), [entry["name"] for entry in contents["analyses"] if "problem" in entry]


def _folder(hub: Hub, out: str | os.PathLike[str] | None) -> Path:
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


def _write_data(hub: Hub, draft: Draft) -> dict[str, Any]:
    """Write the files that the page loads on demand, and give its table of contents."""
    files, stated = hub.submissions(), hub.settings.score
    models = {file.model_id for file in files}
    if files and stated.baseline is not None and stated.baseline not in models:
        hub.warn_once(f"score.baseline is not used. {unknown('model', stated.baseline, models)}")
    boards = plan_boards(hub)
    outlooks = [Outlook(hub, target, files) for target in hub.config.targets.values()]
    places = survey(hub, files, [*boards, *outlooks])
    replacements = [board.on_equal_levels() for board in boards]
    boards = [kept for board, new in zip(boards, replacements, strict=True) for kept in new or [board]]
    if any(replacements):
        survey(hub, files, [board for new in replacements for board in new])
    deadlines = {round_id: _deadline(hub, round_id) for round_id in sorted({f.round_id for f in files})}
    reference, backtests = Reference.of(hub, files), backtest_files(hub, files)
    drawn = [
        outlook.write(draft, f"forecasts-{n}", deadlines, reference) for n, outlook in enumerate(outlooks)
    ]
    scored = [write_board(draft, f"scores-{n}", board, backtests) for n, board in enumerate(boards)]
    draft.add_data("roster", describe_models(hub, files, places, backtests))
    if ensembles := describe_ensembles(hub, files):
        draft.add_data("weights", {"ensembles": ensembles})
    analyses = write_analyses(hub, draft)
    return {
        "title": hub.settings.report.title or hub.config.name or hub.root.name,
        "modelCount": len(models),
        "rounds": list(deadlines),
        "targets": [{"id": t.id, "name": t.name, "units": t.units} for t in hub.config.targets.values()],
        "columns": {"horizon": hub.roles.horizon, "location": hub.roles.location},
        "minParticipation": stated.min_participation,
        "rankingShare": ranking_share(stated),
        "withBacktests": stated.backtests,
        "ensembles": reference.ensembles,
        "baselines": reference.baselines,
        "bootstrap": {
            "draws": skill.BOOTSTRAP_DRAWS,
            "rounds": skill.MIN_BOOTSTRAP_ROUNDS,
            "share": INTERVAL,
        },
        "boards": list(filter(None, scored)),
        "outlooks": list(filter(None, drawn)),
        "hasEnsembles": bool(ensembles),
        "analyses": analyses,
    }


def _deadline(hub: Hub, round_id: str) -> str | None:
    with suppress(HubcoreError):  # a round that the config lacks is still drawn
        return cutoff(hub, round_id).isoformat()
    return None

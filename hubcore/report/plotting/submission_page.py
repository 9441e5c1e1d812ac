"""One offline page with a plot of each target of a submission, to look at before it is sent."""

from html import escape
from pathlib import Path

from hubcore.hub.hub import HubLike, SubmissionFile, open_hub
from hubcore.inference.default_plan import submitted_outputs
from hubcore.report.plotting.api import plot
from hubcore.tables.files import write_atomic

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>{title}</title>
<body style="font-family: system-ui, sans-serif; margin: 1.5rem">
<h1>{title}</h1>
{figures}
</body>
</html>
"""


def write_submission_page(hub: HubLike, file: SubmissionFile, out: Path) -> None:
    hub = open_hub(hub)
    where, spec = [f"model_id={file.model_id}"], hub.config.round(file.round_id)
    if column := spec.id_column or hub.roles.reference_date:
        round_value = file.round_id if spec.id_column else spec.reference_date(column, file.round_id)
        where.append(f"{column}={round_value}")
    submitted = {target for target, _ in submitted_outputs(hub, [file])}
    targets = [name for name in hub.config.targets if name in submitted]
    figures = [
        plot(hub, target=name, where=where).to_html(
            full_html=False, include_plotlyjs=number == 0, div_id=f"target-{number}"
        )
        for number, name in enumerate(targets)
    ]
    title = escape(f"{file.model_id}, round {file.round_id}")
    write_atomic(out, _PAGE.format(title=title, figures="\n".join(figures)).encode())

"""Print what ``forecast`` and ``ensemble`` did."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from hubcore.errors import listing, printable

if TYPE_CHECKING:
    import pandas as pd

STATUSES = ("written", "partial", "unchanged", "skipped", "failed")
MOST_CAUSES = 20


def run_arguments(arguments: dict[str, Any]) -> dict[str, Any]:
    """The flags of a model run as API arguments: every core by default, and ``--debug`` passed on."""
    from hubcore.workers import available_cores

    debug = bool(click.get_current_context().meta.get("debug"))
    return arguments | {"jobs": arguments["jobs"] or available_cores(), "debug": debug}


def print_outcomes(outcomes: pd.DataFrame, *, err: bool = False) -> bool:
    """Print a line for each model and each cause of failure. True if nothing failed."""
    for model, rows in outcomes.groupby("model_id", sort=False):
        counts = rows["status"].value_counts()
        tally = ", ".join(f"{counts[status]} {status}" for status in STATUSES if status in counts)
        click.echo(f"{model}: {len(rows)} round{'s' * (len(rows) != 1)}: {tally}", err=err)
        causes = list(rows[rows["detail"] != ""].groupby(["status", "detail"]))
        for (status, detail), alike in causes[:MOST_CAUSES]:
            rounds = f"{len(alike)}" if status == "skipped" else listing(alike["round_id"], 3)
            click.echo(printable(f"  {status} {rounds}: {detail}"), err=err)
        if len(causes) > MOST_CAUSES:
            rest = [round_id for _, alike in causes[MOST_CAUSES:] for round_id in alike["round_id"]]
            click.echo(f"  and for other causes: {listing(rest)}", err=err)
    return not outcomes["status"].isin(["partial", "failed"]).any()

"""Fit pretrained to your own series: python -m hubcore_plugins.forecasters.pretrained TABLE... --out FILE."""

import datetime as dt
from pathlib import Path

import click
import pandas as pd
from threadpoolctl import threadpool_limits

import hubcore

from .fits import write_fit
from .training import Series, fitted

_COLUMNS = ["location", "date", "value"]
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command()
@click.argument("tables", nargs=-1, required=True, type=_FILE)
@click.option(
    "--out", required=True, type=click.Path(dir_okay=False, path_type=Path), help="A .parquet file."
)
@click.option("--cut", type=click.DateTime(["%Y-%m-%d"]), help="Use only earlier dates (default: all).")
@click.option("--networks", type=click.IntRange(1, 50), default=6, show_default=True)
@click.option("--from-scratch", is_flag=True, help="Do not start from the shipped networks.")
def main(
    tables: tuple[Path, ...], out: Path, cut: dt.datetime | None, networks: int, from_scratch: bool
) -> None:
    """Fit the networks of the forecaster pretrained, for its option fit.

    Each of TABLES (CSV or Parquet) is one daily or weekly series, with the columns location, date and
    value, and perhaps indicator.
    """
    if out.suffix != ".parquet" or not out.parent.is_dir() or out.resolve() in map(Path.resolve, tables):
        raise click.BadParameter(
            "give a name that ends in .parquet, in a folder that exists.", param_hint="--out"
        )
    try:
        library = [read_series(path) for path in tables]
        day = cut or max(series.reports.index[-1] for series in library) + dt.timedelta(days=1)
        with threadpool_limits(1):
            fit = fitted(library, day.date(), networks, from_shipped=not from_scratch)
    except hubcore.HubcoreError as error:
        raise click.UsageError(str(error)) from error
    write_fit(fit, out)
    click.echo(f"Wrote {out}, for rounds from {fit.cut} on. Use it with --set fit={out}.")


def read_series(path: Path) -> Series:
    try:
        rows = (
            pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, dtype={"location": str})
        )
        if missing := [name for name in _COLUMNS if name not in rows]:
            raise ValueError(f"it has no column {' or '.join(missing)}")
        rows = rows.assign(date=pd.to_datetime(rows["date"], format="ISO8601")).dropna(subset=_COLUMNS[:2])
        if rows.empty or rows.duplicated(_COLUMNS[:2]).any():
            raise ValueError("it needs exactly one row for each location and date")
        reports, indicator = (
            _weekly(rows.pivot(index="date", columns="location", values=name).astype(float))
            if name in rows
            else None
            for name in ("value", "indicator")
        )
    except (OSError, ValueError, TypeError) as error:
        raise hubcore.HubcoreError(
            f"{path}: {error}. Give a table of location, date (as 2024-12-31) and value."
        ) from error
    return Series(reports, indicator=indicator)


def _weekly(wide: pd.DataFrame) -> pd.DataFrame:
    """Days are summed into whole weeks that end with the last one."""
    if not ((wide.index - wide.index[0]).days % 7).any():
        return wide
    return wide.asfreq("D").rolling(7).sum().iloc[::-7].iloc[::-1]


if __name__ == "__main__":
    main()

"""Refit the networks that ship with the forecaster pretrained, from the public series in ../shared.

Usage: python -m benchmarks.refit [--networks N] [--out FOLDER] [CUT ...]
"""

import argparse
import datetime as dt
import sys
import tarfile
from functools import cache
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import SHARED
from hubcore_plugins.forecasters.pretrained.fits import SHIPPED, write_fit
from hubcore_plugins.forecasters.pretrained.training import Series, fitted

# The newest fit serves every real-time forecast, so it has the most networks.
NETWORKS = {"2019-10-01": 2, "2021-10-01": 6, "2023-10-01": 6, "2024-10-01": 6, "2025-09-13": 12}
FIRST_LOCKDOWN = ("2020-03-01", "2020-07-31")
VOLUNTARY_FLU_REPORTS = ("2024-05-01", "2024-11-01")
COLUMN_NAMES = {"target_end_date": "date", "time": "date", "geo_value": "location", "observation": "value"}


@cache
def table(path: str) -> pd.DataFrame:
    """A Parquet file of ../shared, or a CSV file inside an archive of its zoo."""
    if path.startswith("zoo/"):
        member = path.removeprefix("zoo/")
        with tarfile.open(SHARED / f"zoo/{member.partition('/')[0]}.tar.xz") as archive:
            rows = pd.read_csv(archive.extractfile(member), dtype={"location": str})
    else:
        rows = pd.read_parquet(SHARED / f"{path}.parquet")
    rows = rows.rename(columns=COLUMN_NAMES).astype({"location": str})
    return rows.assign(**{name: pd.to_datetime(rows[name]) for name in ("date", "as_of") if name in rows})


def weekly(rows: pd.DataFrame, value: str = "value", *, from_days: bool = False) -> pd.DataFrame:
    wide = rows.pivot_table(index="date", columns="location", values=value).astype(float)
    if from_days:
        wide = wide.resample("W-SAT").sum(min_count=7)
    return without(wide, FIRST_LOCKDOWN)


def without(wide: pd.DataFrame, period: tuple[str, str]) -> pd.DataFrame:
    return wide[(wide.index < period[0]) | (wide.index > period[1])]


def as_known(cut: dt.date, *logs: pd.DataFrame) -> pd.DataFrame:
    """Each value in its last version before the cut, or in its first if the log begins later."""
    log = pd.concat(logs).sort_values("as_of", kind="stable")
    is_usable = (log["as_of"] < pd.Timestamp(cut)) | ~log.duplicated(["location", "date"])
    return log[is_usable].drop_duplicates(["location", "date"], keep="last")


def library(cut: dt.date) -> list[Series]:
    """The weights favour what hubs forecast, and series that hold many seasons."""

    def study(*names: str) -> pd.DataFrame:
        return weekly(as_known(cut, *(table(f"data/studies/{name}/vintages") for name in names)))

    flu_logs = [
        table("data/studies/flu-2022/vintages").query("date >= '2020-10-15' and location != '78'"),
        table("data/flu/admissions_vintages_2023_24"),
        table("hubs/flusight/target-data/time-series"),
    ]
    flu = without(weekly(as_known(cut, *flu_logs)), VOLUNTARY_FLU_REPORTS)
    covid_days = as_known(cut, table("data/us-hosp/admissions_vintages"))
    covid = study("covid-2024").combine_first(weekly(covid_days, from_days=True))
    ili = weekly(table("data/flu/ili"))["2010-10":]
    flu_visits, covid_visits = weekly(table("data/flu/ed")), weekly(table("data/studies/covid-2024/ed"))
    cases = weekly(table("data/us-hosp/cases_weekly"))
    census = weekly(table("data/ca-counties/hospital_cdph_2024"), "confirmed", from_days=True) / 7
    european_ili, european_ari = study("eu-ili-2023", "eu-ili-2024"), study("eu-ari-2024")
    rsv = table("zoo/rsv-scenarios/target-data/time-series.csv")
    texas = table("zoo/metrocast/target-data/time-series.csv").query("target == 'Flu ED visits pct'")
    ontario = table("zoo/ontario/auxiliary-data/concatenated_hospitalization_data.csv")
    return [
        Series(ili, 18, is_syndrome=True),
        Series(weekly(table("zoo/sismid/target-data/time-series.csv")), 2, is_syndrome=True),
        Series(flu, 15, flu_visits, ili),
        Series(flu_visits, 7, flu, ili, indicator_share=0.4),
        Series(covid, 12, covid_visits),
        Series(covid[:"2023-03"], 2.5, cases),
        Series(covid_visits, 5, covid, indicator_share=0.4),
        Series(cases, 2.5),
        Series(census, 3),
        Series(european_ili, 11, european_ari, indicator_share=0.3, is_syndrome=True),
        Series(european_ari, 7, european_ili, indicator_share=0.3),
        Series(study("eu-covid-2024"), 5),
        Series(study("metro-2024"), 3, is_syndrome=True),
        Series(weekly(as_known(cut, texas)), 1),
        *(Series(weekly(rsv[rsv["age_group"] == ages]).round(), 2) for ages in ("0-130", "0-4", "18-130")),
        *(Series(weekly(ontario, disease), 1) for disease in ("covid", "flu", "rsv")),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cuts", nargs="*", metavar="CUT", default=list(NETWORKS), help="dates; by default those shipped"
    )
    parser.add_argument("--networks", type=int, help="for each cut; by default as many as are shipped")
    parser.add_argument("--out", type=Path, default=SHIPPED)
    arguments = parser.parse_args()
    if not SHARED.is_dir():
        sys.exit("The refit needs the reference data in ../shared.")
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in arguments.cuts:
        cut, path = dt.date.fromisoformat(name), arguments.out / f"{name}.parquet"
        with threadpool_limits(1):
            write_fit(fitted(library(cut), cut, arguments.networks or NETWORKS.get(name, 6)), path)
        print(f"{path}: {path.stat().st_size / 1e3:.0f} kB", flush=True)


if __name__ == "__main__":
    main()

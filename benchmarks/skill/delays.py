"""auto on delayed reports and on pandemic waves, as a share of a rival's WIS.

Usage: python -m benchmarks.skill.delays [STUDY ...]

The hubs run through the command line. The line lists are replayed in this process, against a chain ladder.
"""

import argparse
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

import hubcore
from benchmarks import common
from benchmarks.skill.recorded import TASK
from hubcore.numerics import pinball_loss
from hubcore_plugins.forecasters.auto import auto

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
NOWCASTS = {"nowcasts": ("KIT-simple_nowcast", "horizon<=0")}
FORECASTS = {"forecasts": ("hub-ensemble", "horizon>=0")}
# For each hub: the rival and the horizons of each part, and the flags of auto.
HUBS = {
    "de-sari-2024": (NOWCASTS | {"forecasts": ("KIT-MeanEnsemble", "horizon>=1")}, []),
    "de-flu-2024": (NOWCASTS, ["--set=weights={pretrained: 1}"]),  # its members leave the nowcasts alone
    "eu-cases-2021": (FORECASTS, []),
    "eu-deaths-2021": (FORECASTS, ["--set=indicator=cases"]),
}
Scores = dict[str, dict[str, float]]


def hub_scores(name: str) -> Scores:
    parts, flags = HUBS[name]
    hub = f"--hub={common.paper_hub(name)}"
    common.hubcore(
        "forecast", "bench-auto", "--plugin=auto", hub, *flags, "--jobs=1", allowed_statuses=(0, 1)
    )
    models = ",".join(["bench-auto", *(rival for rival, _ in parts.values())])
    natural, log = (
        common.hubcore_table("score", hub, f"--where=model_id={models}", "--per-forecast", f"--scale={scale}")
        .dropna(subset="wis")
        .set_index(["model_id", *TASK])
        .sort_index()
        for scale in ("natural", "log")
    )
    found = {}
    for part, (rival, horizons) in parts.items():
        pairs, log_pairs = (
            rows.loc["bench-auto"].join(rows.loc[rival, "wis"].rename("rival"), how="inner").query(horizons)
            for rows in (natural, log)
        )
        found[part] = {
            "natural": pairs["wis"].sum() / pairs["rival"].sum(),
            "log": log_pairs["wis"].sum() / log_pairs["rival"].sum(),
            "lowest 95%": pairs.groupby("horizon")["interval_coverage_95"].mean().min(),
            "tasks": len(pairs),
        }
    return found


@dataclass(frozen=True)
class LineList:
    """A file of cases, and how it is replayed. Times are in steps since the day ``start``."""

    file: str
    columns: tuple[str, str]
    start: str
    step_days: int
    origins: range
    reported_steps: int
    steps: int
    longest_delay: int  # of the chain ladder
    window: int  # the dates that it learns from

    @cached_property
    def triangle(self) -> np.ndarray:
        """The cases of each date (rows) that had been reported by each delay (columns)."""
        path = common.SHARED / "data/delays" / self.file
        cases = (pd.read_csv if path.suffix == ".csv" else pd.read_parquet)(path)[list(self.columns)].dropna()
        events, reports = (
            (pd.to_datetime(cases[column]) - pd.Timestamp(self.start)).dt.days.to_numpy() // self.step_days
            for column in self.columns
        )
        kept = (events >= 0) & (reports >= events)
        counts = np.zeros((reports.max() + 1, reports.max() + 1))
        np.add.at(counts, (events[kept], (reports - events)[kept]), 1)
        return counts.cumsum(axis=1)

    @property
    def horizons(self) -> np.ndarray:
        return np.arange(1 - self.reported_steps, self.steps + 1)

    def known_at(self, origin: int) -> np.ndarray:
        return self.triangle[np.arange(origin + 1), origin - np.arange(origin + 1)]

    def auto_quantiles(self, origin: int) -> np.ndarray:
        dates = pd.date_range(self.start, periods=origin + 1, freq=f"{self.step_days}D")
        date, delay = np.nonzero(np.diff(self.triangle, prepend=-1))
        date, delay = date[date + delay <= origin], delay[date + delay <= origin]
        log = {"as_of": dates[date + delay], "date": dates[date], "value": self.triangle[date, delay]}
        request = hubcore.ForecastRequest(
            history=pd.DataFrame({"all": self.known_at(origin)}, index=dates),
            steps=self.steps,
            levels=LEVELS,
            rng=np.random.default_rng(origin),
            step_days=self.step_days,
            vintages=pd.DataFrame(log).assign(location="all").sort_values("as_of", kind="stable"),
        )
        answer = auto(request)
        assert answer.nowcast is not None
        return np.vstack([answer.nowcast[0, -self.reported_steps :], answer.values[0]])

    def chain_ladder(self, origin: int) -> np.ndarray:
        """Return the estimated final counts up to the origin, then their last week's mean for each step.

        Dividing a count by a share under a quarter would make the rival easy to beat. Such a date gets
        its missing share from the week before it instead.
        """
        week, shares = 7 // self.step_days, np.ones(self.longest_delay + 1)
        for delay in reversed(range(self.longest_delay)):
            rows = self.triangle[max(origin - delay - self.window, 0) : max(origin - delay, 0)]
            shares[delay] = (
                shares[delay + 1] * (rows[:, delay].sum() + 0.5) / (rows[:, delay + 1].sum() + 0.5)
            )
        finals = self.known_at(origin)
        for date in range(max(origin - self.longest_delay, 1), origin + 1):
            if (share := shares[origin - date]) >= 0.25:
                finals[date] /= share
            else:
                finals[date] += (1 - share) * finals[max(date - week, 0) : date].mean()
        return np.append(finals, np.full(self.steps, finals[-week:].mean()))

    def rival_quantiles(self, origin: int) -> np.ndarray:
        """Return the chain ladder with the spread of its own past errors, on the scale of square roots."""
        roots, week = np.sqrt(self.chain_ladder(origin)), 7 // self.step_days
        past = {
            earlier: np.sqrt(self.chain_ladder(earlier)) for earlier in range(origin)[week:][-self.window :]
        }
        quantiles, shifts = [], np.zeros(len(LEVELS))
        for horizon in self.horizons:
            known = [earlier for earlier in past if 0 <= earlier + horizon <= origin]
            settled = [earlier for earlier in known if earlier + horizon <= origin - 2 * week]
            used = settled if len(settled) >= 5 else known
            errors = np.array(
                [roots[earlier + horizon] - past[earlier][earlier + horizon] for earlier in used]
            )
            if len(errors) >= 3:  # otherwise the horizon before lends its spread
                shifts = np.quantile(np.append(errors, -errors), LEVELS)
            reported = self.triangle[origin + horizon, -horizon] if horizon <= 0 else 0
            quantiles.append(np.maximum(roots[origin + horizon] + shifts, np.sqrt(reported)) ** 2)
        return np.array(quantiles)

    def scores(self) -> Scores:
        ours, rival = (np.array([*map(f, self.origins)]) for f in (self.auto_quantiles, self.rival_quantiles))
        truth = self.triangle[np.array(self.origins)[:, None] + self.horizons, -1]
        coverage = ((ours[..., 0] <= truth) & (truth <= ours[..., -1])).mean(axis=0)
        found = {}
        for part, chosen in {"nowcasts": self.horizons <= 0, "forecasts": self.horizons > 0}.items():
            found[part] = {}
            for name, scale in {"natural": np.asarray, "log": np.log1p}.items():
                observed = scale(truth[:, chosen]).ravel()
                loss, rival_loss = (
                    pinball_loss(observed, scale(values[:, chosen]).reshape(-1, len(LEVELS)), LEVELS).sum()
                    for values in (ours, rival)
                )
                found[part][name] = loss / rival_loss
            found[part] |= {"lowest 95%": coverage[chosen].min(), "tasks": truth[:, chosen].size}
        return found


_DENGUE, _MPOX = "dengue-puerto-rico.parquet", "mpox-new-york.csv"
LINE_LISTS = {
    "dengue": LineList(
        _DENGUE, ("onset_week", "report_week"), "1990-01-01", 7, range(63, 1085, 15), 4, 4, 10, 52
    ),
    "mpox": LineList(_MPOX, ("dx_date", "dx_report_date"), "2022-07-08", 1, range(21, 70), 7, 14, 14, 28),
    "mpox-onset": LineList(
        _MPOX, ("onset_date", "onset_report_date"), "2022-07-08", 1, range(28, 66, 2), 14, 14, 21, 28
    ),
}


def main() -> None:
    studies = [*HUBS, *LINE_LISTS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"by default {', '.join(studies)}")
    chosen = parser.parse_args().studies or studies
    if not set(chosen) <= set(studies):
        parser.error(f"the studies are {', '.join(studies)}")
    rows = {
        (name, part): scores
        for name in chosen
        for part, scores in (hub_scores(name) if name in HUBS else LINE_LISTS[name].scores()).items()
    }
    print(pd.DataFrame(rows).T.astype({"tasks": int}).round(3).to_string())


if __name__ == "__main__":
    main()

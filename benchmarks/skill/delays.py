"""auto on delayed reports and on pandemic waves, as a share of a rival's WIS.

Usage: python -m benchmarks.skill.delays [STUDY ...]

The hubs run through the command line. Line lists, real and simulated, are replayed in this process,
against a chain ladder.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

import hubcore
from benchmarks import common
from benchmarks.skill.recorded import TASK, Round, round_scores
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
            "95%": pairs["interval_coverage_95"].mean(),
            "lowest 95%": pairs.groupby("horizon")["interval_coverage_95"].mean().min(),
            "tasks": len(pairs),
        }
    return found


@dataclass(frozen=True)
class LineList:
    """Cases with the dates of their event and report, and how they are replayed.

    Times are in steps since the day ``start``.
    """

    cases: Callable[[], pd.DataFrame]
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
        events, reports = (
            (pd.to_datetime(dates) - pd.Timestamp(self.start)).dt.days.to_numpy() // self.step_days
            for _, dates in self.cases().dropna().items()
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

    def request(self, origin: int) -> hubcore.ForecastRequest:
        dates = pd.date_range(self.start, periods=origin + 1, freq=f"{self.step_days}D")
        date, delay = np.nonzero(np.diff(self.triangle, prepend=-1))
        date, delay = date[date + delay <= origin], delay[date + delay <= origin]
        log = {"as_of": dates[date + delay], "date": dates[date], "value": self.triangle[date, delay]}
        return hubcore.ForecastRequest(
            history=pd.DataFrame({"all": self.known_at(origin)}, index=dates),
            steps=self.steps,
            levels=LEVELS,
            rng=np.random.default_rng(origin),
            step_days=self.step_days,
            reported_steps=self.reported_steps,
            vintages=pd.DataFrame(log).assign(location="all").sort_values("as_of", kind="stable"),
        )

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

    def rounds(self) -> list[Round]:
        return [
            Round(
                self.request(origin),
                self.horizons,
                self.triangle[origin + self.horizons, -1][None],
                self.rival_quantiles(origin)[None],
            )
            for origin in self.origins
        ]


def from_file(name: str, *columns: str, share: float = 1.0) -> Callable[[], pd.DataFrame]:
    """Return a reader of the cases in a file, or of a random share of them."""
    path = common.SHARED / "data/delays" / name
    read = pd.read_csv if path.suffix == ".csv" else pd.read_parquet
    return lambda: read(path)[list(columns)].sample(frac=share, random_state=0)


def simulated(
    seed: int, step_days: int, size: float, delay_days: tuple[float, float], release_chance: float = 1.0
) -> LineList:
    """Return waves of about ``size`` cases a step, from a random time of year.

    The mean delay moves from the first of ``delay_days`` to the second, and wanders on the way.
    Reports wait for a release, which each step has with the given chance.
    """
    rng, days = np.random.default_rng(seed), np.arange(120 if step_days == 1 else 420)
    start = pd.Timestamp("2022-01-03") + pd.Timedelta(weeks=int(rng.integers(52)))

    def wandering(sd: float) -> np.ndarray:
        return np.exp(rng.normal(0, sd, len(days)).cumsum())

    waves = np.exp(
        1.3 * np.sin(2 * np.pi * (days / rng.uniform(1, 2) / len(days) ** 0.5 / 11 + rng.random()))
    )
    events = np.repeat(days, rng.poisson(size / step_days * waves * wandering(0.02)))
    mean_delays = np.geomspace(*delay_days, len(days)) * wandering(0.01)
    reports = (events + rng.gamma(2.5, mean_delays[events] / 2.5)).astype(int) // step_days
    releases = np.append(np.flatnonzero(rng.random(reports.max()) < release_chance), reports.max())
    reports = step_days * releases[releases.searchsorted(reports)]
    cases = start + pd.DataFrame({"event": events, "report": reports}) * np.timedelta64(1, "D")
    replay = (range(35, 105, 17), 14, 14, 28, 28) if step_days == 1 else (range(15, 56, 10), 4, 4, 10, 26)
    return LineList(lambda: cases, str(start.date()), step_days, *replay)


_DENGUE = ("dengue-puerto-rico.parquet", "onset_week", "report_week")
_MPOX = ("mpox-new-york.csv", "dx_date", "dx_report_date")
_ONSET = ("mpox-new-york.csv", "onset_date", "onset_report_date")
LINE_LISTS = {
    "dengue": LineList(from_file(*_DENGUE), "1990-01-01", 7, range(63, 1085, 15), 4, 4, 10, 52),
    "mpox": LineList(from_file(*_MPOX), "2022-07-08", 1, range(21, 70), 7, 14, 14, 28),
    "mpox-onset": LineList(from_file(*_ONSET), "2022-07-08", 1, range(28, 66, 2), 14, 14, 21, 28),
    # No constant was chosen on these: other dates, and a random share of the cases.
    "dengue-fifth": LineList(
        from_file(*_DENGUE, share=0.2), "1990-01-01", 7, range(70, 1085, 15), 4, 4, 10, 52
    ),
    "onset-half": LineList(from_file(*_ONSET, share=0.5), "2022-06-27", 1, range(36, 90, 2), 14, 14, 21, 28),
}
# The arguments of ``simulated`` after the seed.
SIMULATED = {
    "daily-steady": (1, 40, (7, 7)),
    "daily-shortening": (1, 40, (16, 5)),
    "daily-lengthening": (1, 40, (4, 12)),
    "daily-batches": (1, 40, (5, 5), 0.3),
    "daily-few": (1, 2, (9, 6)),
    "weekly-shortening": (7, 300, (28, 7)),
    "weekly-lengthening": (7, 300, (6, 21)),
    "weekly-batches": (7, 300, (10, 10), 0.7),
    "weekly-few": (7, 6, (14, 10)),
}
UNSEEN_SEEDS = range(100, 112)  # constants were chosen on the seeds below 100


def replayed(name: str, seeds: range = UNSEEN_SEEDS) -> list[Round]:
    """Return the rounds of a line list, or of a simulation with each of the seeds."""
    if name in LINE_LISTS:
        return LINE_LISTS[name].rounds()
    first = 1000 * list(SIMULATED).index(name)
    return [round_ for seed in seeds for round_ in simulated(first + seed, *SIMULATED[name]).rounds()]


def replay_scores(name: str) -> Scores:
    rounds = replayed(name)
    answers = [auto(round_.request) for round_ in rounds]
    return {part: round_scores(rounds, answers, part) for part in ("nowcasts", "forecasts")}


def main() -> None:
    studies = [*HUBS, *LINE_LISTS, *SIMULATED]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"by default {', '.join(studies)}")
    chosen = parser.parse_args().studies or studies
    if not set(chosen) <= set(studies):
        parser.error(f"the studies are {', '.join(studies)}")
    rows = {
        (name, part): scores
        for name in chosen
        for part, scores in (hub_scores if name in HUBS else replay_scores)(name).items()
    }
    print(pd.DataFrame(rows).T.astype({"tasks": int}).round(3).to_string())


if __name__ == "__main__":
    main()

"""The posterior and the speed of `peaks` beside NumPyro's NUTS, on the ten waves of Dautel et al.

Both draw 4 chains of 2,000 from the same model. The command as a whole is timed by dautel.py.
"""

import argparse
import sys
import time

import numpy as np
import pandas as pd
from scipy.stats import ks_2samp

from benchmarks.common import ROOT, WORK, measure, paper_hub, peer_python
from benchmarks.papers.dautel import DEATH_EVENTS
from hubcore_plugins.analyses.peaks.spline import Spline, best_spline
from hubcore_plugins.analyses.peaks.waves import Quantity, detect, fit_spline, usable_counts, weekly_mean

SPEED_TARGET = 10
# Two samples of 2,000 independent draws from one distribution differ by more once in 1,000 times.
LARGEST_DISTANCE = 0.062


def compare(series: pd.Series) -> dict[str, object]:
    counts = usable_counts(series, 1)
    event = detect(weekly_mean(counts, 1), 1, 50)[0][0]
    seen = counts[event.start : event.end].dropna()
    days, values = (seen.index - seen.index[0]).days.to_numpy(), seen.to_numpy()
    start = time.process_time()
    knots = best_spline(days, values).knots
    chosen = time.process_time()
    spline = Spline(days, values, knots)
    fit = fit_spline(event, spline, np.random.default_rng(0))
    seconds = time.process_time() - chosen

    problem, result = WORK / "peak-problem.npz", WORK / "peak-result.npz"
    np.savez(problem, basis=spline.basis, counts=values, prior=spline.prior)
    measure([peer_python(), ROOT / "benchmarks/peers/numpyro_peaks.py", problem, result])
    nuts = np.load(result)
    curves = np.exp(nuts["weights"] @ spline.basis_at(np.arange(days[-1] + 1)).T)
    date, magnitude = (Quantity(np.sort(draws)) for draws in (curves.argmax(axis=1), curves.max(axis=1)))
    pairs = [(fit.date, date), (fit.magnitude, magnitude)]
    return {
        "location": series.name,
        "knots": knots,
        **{
            f"{name}_{who}": "{:.0f}-{:.0f}".format(*quantity.interval)
            for name, pair in zip(("day", "size"), pairs, strict=True)
            for who, quantity in zip(("ours", "nuts"), pair, strict=True)
        },
        "distance": max(ks_2samp(ours.draws, theirs.draws).statistic for ours, theirs in pairs),
        "loo_difference": spline.leave_one_out() - float(nuts["loo"]),
        "ess_ours": fit.ess,
        "ess_nuts": float(nuts["ess"]),
        "choosing_knots": chosen - start,
        "ours": seconds,
        "nuts": float(nuts["sampling"]),
        "compiling": float(nuts["compiling"]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=len(DEATH_EVENTS), help="Use only this many waves.")
    arguments = parser.parse_args()
    rows = pd.read_parquet(paper_hub("us-peaks") / "target-data/time-series.parquet")
    deaths = rows.pivot(index="target_end_date", columns="location", values="observation")
    deaths.index = pd.to_datetime(deaths.index)
    table = pd.DataFrame([compare(deaths[code]) for code in DEATH_EVENTS[: arguments.events]])
    print(table.round(3).to_string(index=False))

    total = table.sum(numeric_only=True)
    ratio = total["nuts"] / total["ours"]
    print(
        f"\nCPU time: ours {total['ours']:.2f} s, NUTS {total['nuts']:.1f} s after compiling for "
        f"{total['compiling']:.0f} s"
    )
    print(f"Times as fast as compiled NUTS: {ratio:.1f} (target {SPEED_TARGET})")
    print(f"  for each effective draw: {ratio * total['ess_ours'] / total['ess_nuts']:.1f}")
    print(f"  counting its compiling: {(total['nuts'] + total['compiling']) / total['ours']:.0f}")
    print(f"Largest Kolmogorov-Smirnov distance: {table['distance'].max():.3f} (limit {LARGEST_DISTANCE})")
    sys.exit(int(ratio < SPEED_TARGET or table["distance"].max() > LARGEST_DISTANCE))


if __name__ == "__main__":
    main()

"""A long backtest with one worker and with two, and its memory beside that of a short one."""

import sys
from concurrent.futures import ThreadPoolExecutor

from benchmarks.common import Measured, hubcore, measure, paper_hub

PLUGINS = ["auto", "thief"]
BUSY = [sys.executable, "-c", "for _ in range(40): sorted(str(n) for n in range(10**6))"]


def backtest(plugin: str, jobs: int, start: str = "2020-12-07") -> Measured:
    place = ["--hub", paper_hub("us-covid"), "--where", f"reference_date>={start}"]
    return hubcore("forecast", f"workers-{plugin}", *place, "--jobs", jobs, "--force")


def machine_speed_up() -> float:
    """What two processes that share nothing gain here: two virtual cores may be one real one."""
    alone = measure(BUSY).wall_seconds
    with ThreadPoolExecutor(2) as pool:
        return sum(alone / run.wall_seconds for run in pool.map(measure, [BUSY, BUSY]))


def main() -> None:
    print(f"Two independent processes: {machine_speed_up():.2f} times one")
    for plugin in PLUGINS:
        short, one, two = backtest(plugin, 2, "2022-07-01"), backtest(plugin, 1), backtest(plugin, 2)
        print(
            f"{plugin}: 95 rounds in {one.wall_seconds:.1f} s with one worker and {two.wall_seconds:.1f} s "
            f"with two, {one.wall_seconds / two.wall_seconds:.2f} times as fast (target: 1.7); "
            f"{two.peak_megabytes:.0f} MB, and {short.peak_megabytes:.0f} MB for 13 rounds",
            flush=True,
        )


if __name__ == "__main__":
    main()

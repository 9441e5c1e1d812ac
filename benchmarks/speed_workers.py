"""A long backtest with one worker and with two, and its memory beside that of a short one."""

from common import hubcore, paper_hub

MODEL = ["forecast", "bench-workers", "--plugin", "sarix", "--set", "order=[2,1,1,0]", "--force"]


def main() -> None:
    def backtest(jobs: int, start: str):
        filters = ["--where", f"reference_date>={start}", "--jobs", jobs]
        return hubcore(*MODEL, "--hub", paper_hub("us-covid"), *filters)

    short, one, two = backtest(2, "2022-08-01"), backtest(1, "2020-12-07"), backtest(2, "2020-12-07")
    for label, run in (("1 worker", one), ("2 workers", two), ("2 workers", short)):
        print(
            f"{label:10} {run.wall_seconds:6.1f} s  {run.peak_megabytes:5.0f} MB  "
            f"{run.stdout.splitlines()[0]}"
        )
    print(f"Speed-up {one.wall_seconds / two.wall_seconds:.2f} (target: at least 1.7)")
    print(f"Peak memory, long over short: {two.peak_megabytes / short.peak_megabytes:.2f}")


if __name__ == "__main__":
    main()

"""The whole `hubcore score` command on the FluSight season, beside hubdata merely reading it."""

from benchmarks.common import SHARED, hubcore, hubdata_read

REPEATS = 3


def main() -> None:
    hub = SHARED / "hubs/flusight"
    arguments = ["--target", "wk inc flu hosp", "--baseline", "FluSight-baseline", "--format", "csv"]
    filters = ["--where", "location!=US", "--where", "horizon>=0"]
    runs = [(hubcore("score", "--hub", hub, *arguments, *filters), hubdata_read(hub)) for _ in range(REPEATS)]
    ours, theirs = (min(side, key=lambda run: run.cpu_seconds) for side in zip(*runs, strict=True))
    print(
        f"hubcore score  {ours.cpu_seconds:5.2f} CPU s  {ours.peak_megabytes:5.0f} MB "
        "(target: under 1,000 MB)"
    )
    print(f"hubdata read   {theirs.cpu_seconds:5.2f} CPU s  {theirs.peak_megabytes:5.0f} MB")
    print(f"CPU ratio      {ours.cpu_seconds / theirs.cpu_seconds:5.2f} (target: at most 1.5)")


if __name__ == "__main__":
    main()

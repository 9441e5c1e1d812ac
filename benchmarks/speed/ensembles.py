"""CPU time of whole ensemble commands: the linear pool beside the median, and trained by rounds."""

from benchmarks.common import hubcore, paper_hub

ROUND = "2025-01-11"
REPEATS = 3


def cpu_seconds(plugin: str, *flags: str) -> float:
    """The least of a few runs, since other work on the machine only ever adds time."""
    command = ["ensemble", f"speed-{plugin}", f"--plugin={plugin}", "--jobs=1", "--force", *flags]
    return min(hubcore(*command).cpu_seconds for _ in range(REPEATS))


def linear_pool_against_median() -> None:
    hub = [f"--hub={paper_hub('flusight')}", "--exclude=FluSight-*", f"--where=reference_date={ROUND}"]
    for label, flags in {"admissions": ["--target=wk inc flu hosp"], "all targets": []}.items():
        median, pool = (cpu_seconds(plugin, *hub, *flags) for plugin in ("median", "linear_pool"))
        print(
            f"FluSight {ROUND}, {label}: median {median:.2f} s, linear pool {pool:.2f} s, "
            f"ratio {pool / median:.2f} (target: at most 3)"
        )


def trained_by_rounds() -> None:
    hub = paper_hub("us-covid")
    rounds = sorted(path.name[:10] for path in (hub / "model-output/COVIDhub-baseline").iterdir())
    before = (0, 0.0)
    for count in (23, 46, 92):
        where = f"--where=reference_date<={rounds[count - 1]}"
        seconds = cpu_seconds("trained", f"--hub={hub}", "--members=COVIDhub-*", where)
        each = (seconds - before[1]) / (count - before[0])
        print(f"trained on us-covid, {count} rounds: {seconds:.2f} s; {each:.3f} s for each added round")
        before = (count, seconds)


def main() -> None:
    linear_pool_against_median()
    trained_by_rounds()


if __name__ == "__main__":
    main()

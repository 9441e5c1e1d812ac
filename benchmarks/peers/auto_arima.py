"""statsforecast's AutoARIMA on a list of series. Run by speed_arima.py in the peers' environment.

Reads JSON cases (values, season, steps, levels) from the file named, and prints for each its
quantiles and the CPU time of the fit and forecast. A case with a limit is stopped after that many
seconds of CPU time, and then has no quantiles.
"""

import json
import signal
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from statsforecast.models import AutoARIMA


class OutOfTime(BaseException):
    """Not an Exception, which the order search would take for one failed fit."""


def stop(*_: object) -> None:
    raise OutOfTime


def forecast(
    values: list[float], season: int, steps: int, levels: list[float], limit: float = 0
) -> dict[str, object]:
    widths = [round(abs(200 * level - 100)) for level in levels]
    start = time.process_time()
    signal.setitimer(signal.ITIMER_PROF, limit, 1)
    try:
        answer = AutoARIMA(season_length=season).forecast(
            np.array(values), steps, level=sorted({*widths} - {0})
        )
    except OutOfTime:
        return {"quantiles": None, "seconds": time.process_time() - start}
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    seconds = time.process_time() - start
    columns = [
        answer[f"{'lo' if level < 0.5 else 'hi'}-{width}" if width else "mean"]
        for level, width in zip(levels, widths, strict=True)
    ]
    return {"quantiles": np.column_stack(columns).tolist(), "seconds": seconds}


def main() -> None:
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGPROF, stop)
    cases = json.loads(Path(sys.argv[1]).read_text())
    forecast(cases[0]["values"][:60], 7, 1, [0.25, 0.5, 0.75])  # first-call costs are not timed
    for case in cases:
        print(json.dumps(forecast(**case)), flush=True)


if __name__ == "__main__":
    main()

"""The check's contract: findings that say what is wrong and point at rows that exist.

A check does not declare its stage, so it is tried at each. One that reaches for what a stage lacks
does not apply there, but it must apply somewhere.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hubcore.errors import Refusal, describe
from hubcore.plugin.contract import series
from hubcore.plugin.contract.cases import PASSED, CaseResult, call_purely, judged, require
from hubcore.plugin.contract.series import forecasts
from hubcore.plugin.evaluation_kinds import Check, CheckRequest
from hubcore.plugin.invoke import sound_finding

_MODEL = "team-model"
_ROUND = f"{series.LAST_DATE:%Y-%m-%d}"


def trials(plugin: Check, options: Mapping[str, Any]) -> Iterator[CaseResult]:
    cases: dict[str, Callable[[], CheckRequest]] = {
        "submission": _submission,
        "submission of zeros": partial(_submission, 0),
        "submission of huge values": partial(_submission, 1e9),
        "submission of negative values": partial(_submission, -1),
        "submission of one row": partial(_submission, rows=1),
        "metadata": _metadata,
        "target data": _target_data,
    }
    outcomes = [
        judged(name, partial(_try, plugin, options, request), may_refuse=True)
        for name, request in cases.items()
    ]
    yield from outcomes
    applies = any(outcome.status == PASSED for outcome in outcomes)
    yield judged(
        "applies at some stage", lambda: require(applies, "it ran to its end in none of these cases")
    )


def _try(plugin: Check, options: Mapping[str, Any], request: Callable[[], CheckRequest]) -> None:
    def call(given: CheckRequest) -> list[object]:
        return list(plugin.function(given, **options) or ())

    try:
        findings = call_purely(call, request)
    except (AttributeError, TypeError, KeyError) as error:
        if not isinstance(error, KeyError):
            with suppress(KeyError, Refusal):
                call(_completed(request()))  # raises again, unless the cause was a part that is None
        raise Refusal(f"it needs something that this case lacks ({describe(error)})") from error
    for finding in findings:
        require(
            sound_finding(finding, request().table).problem.strip(),
            "it gave a finding that states no problem",
        )


def _completed(request: CheckRequest) -> CheckRequest:
    """Return the request with the parts that only other stages have."""
    whole: dict[str, Any] = vars(_submission()) | {"metadata": _metadata().metadata}
    return replace(request, **{name: whole[name] for name, part in vars(request).items() if part is None})


def _submission(scale: float = 1.0, rows: int | None = None) -> CheckRequest:
    keys = [["01", "02"], range(1, 5), series.LEVELS]
    table = pd.MultiIndex.from_product(keys, names=["location", "horizon", "output_type_id"]).to_frame(
        index=False
    )
    table = table.assign(
        reference_date=series.LAST_DATE,
        target="inc hosp",
        target_end_date=series.LAST_DATE + pd.to_timedelta(7 * table["horizon"], "D"),
        output_type="quantile",
        value=forecasts("quantile", scale * np.linspace(80, 150, 8), 0.15).ravel(),
    )
    path = f"model-output/{_MODEL}/{_ROUND}-{_MODEL}.csv"
    return CheckRequest(path=path, round_id=_ROUND, model_id=_MODEL, table=table.iloc[:rows])


def _metadata() -> CheckRequest:
    metadata = {"team_abbr": "team", "model_abbr": "model", "methods": "A made-up model."}
    return CheckRequest(path=f"model-metadata/{_MODEL}.yml", model_id=_MODEL, metadata=metadata)


def _target_data() -> CheckRequest:
    values = series.dirty_series(7)["gaps"].values
    dates = series.dates(len(values), 7)
    table = pd.DataFrame(
        {"target_end_date": dates, "target": "inc hosp", "location": "01", "observation": values}
    )
    return CheckRequest(path="target-data/time-series.csv", table=table)

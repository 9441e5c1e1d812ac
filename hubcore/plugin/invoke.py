"""Call a forecaster, and hold its answer to the contract."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from hubcore.errors import HubcoreError, Refusal, describe
from hubcore.plugin.kinds.forecaster import Forecaster, ForecastRequest, Paths, Quantiles
from hubcore.plugin.reported_dates import nowcast_for

Answer = Quantiles | Paths

# A location that has been silent for longer than this is refused, not extrapolated.
# Countries in the European hubs fall five weeks behind and then report again.
LONGEST_SILENCE_DAYS = 35


def random_stream(*key: object) -> np.random.Generator:
    """A generator that depends on the key alone, never on the process or the order of work."""
    digest = hashlib.sha256("\0".join(map(str, key)).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest, "big"))


def answers(
    plugin: Forecaster,
    options: Mapping[str, Any],
    request: ForecastRequest,
    locations: Sequence[str],
    stream_key: tuple[object, ...],
    *,
    debug: bool = False,
) -> Iterator[tuple[str, Answer | str]]:
    """Each location with its answer for ``request.steps`` steps, or the reason why it has none.

    An answer's ``nowcast``, if it has one, is for the ``request.reported_steps`` dates before those.
    """
    pooled: Answer | Exception | None = None
    if not plugin.per_location:
        try:
            whole = replace(request, rng=random_stream(*stream_key))
            pooled = _shaped(plugin.function(whole, **options), whole, request.history.shape[1:])
        except Exception as error:
            pooled = error
    bare = replace(request, signals={}, vintages=None)  # enough to tell whether a location is silent
    for location in locations:
        try:
            local_request = _own_request(request if pooled is None else bare, location)
            if pooled is None:
                local_request = replace(local_request, rng=random_stream(*stream_key, location))
                answer = _shaped(plugin.function(local_request, **options), local_request, ())
            elif isinstance(pooled, Exception):
                raise pooled
            else:
                answer = _each_array(pooled, itemgetter(request.history.columns.get_loc(location)))
            if location in answer.refused:
                raise Refusal(answer.refused[location])
            answer = _sound(answer)
            nowcast = nowcast_for(answer, request, local_request)
            yield location, replace(_last_steps(answer, request.steps), nowcast=nowcast, refused={})
        except Exception as error:
            if debug and not isinstance(error, HubcoreError):
                raise
            yield location, describe(error)


def _own_request(request: ForecastRequest, location: str) -> ForecastRequest:
    if location not in request.history.columns:
        raise Refusal("no value has been reported")
    local_request = request.for_location(location)
    if (local_request.steps - request.steps) * request.step_days > LONGEST_SILENCE_DAYS:
        raise Refusal(f"nothing has been reported since {local_request.history.index[-1]:%Y-%m-%d}")
    return local_request


def _shaped(answer: object, request: ForecastRequest, leading: tuple[int, ...]) -> Answer:
    if not isinstance(answer, Quantiles | Paths):
        raise HubcoreError(f"it returned {type(answer).__name__}, not hubcore.Quantiles or hubcore.Paths")
    values = np.asarray(answer.values, dtype=float)
    if isinstance(answer, Quantiles):
        names, wanted = "steps, levels", (*leading, request.steps, len(request.levels))
    else:
        draws = max(1, values.shape[-2]) if values.ndim > 1 else 1
        names, wanted = "draws, steps", (*leading, draws, request.steps)
    if values.shape != wanted:
        raise HubcoreError(
            f"it returned the shape {values.shape}, not {wanted} ({'locations, ' * len(leading)}{names})"
        )
    if isinstance(answer, Paths) and answer.quantiles is not None:
        answer = replace(answer, quantiles=_shaped(Quantiles(answer.quantiles), request, leading).values)
    if answer.nowcast is not None:
        nowcast = np.asarray(answer.nowcast, dtype=float)
        dates = nowcast.shape[-2] if nowcast.ndim > 1 else 1
        if nowcast.shape != (wanted := (*leading, dates, len(request.levels))):
            raise HubcoreError(f"it returned a nowcast of the shape {nowcast.shape}, not {wanted}")
        answer = replace(answer, nowcast=nowcast)
    return replace(answer, values=values)


def _each_array(answer: Answer, pick: Callable[[np.ndarray], np.ndarray]) -> Answer:
    if isinstance(answer, Paths) and answer.quantiles is not None:
        answer = replace(answer, quantiles=pick(answer.quantiles))
    nowcast = None if answer.nowcast is None else pick(answer.nowcast)
    return replace(answer, values=pick(answer.values), nowcast=nowcast)


def _sound(answer: Answer) -> Answer:
    values = answer.values
    if not np.isfinite(values).all():
        raise HubcoreError("it returned NaN or an infinite value")
    if answer.nowcast is not None:
        nowcast = answer.nowcast.copy()
        given = ~np.isnan(nowcast).all(axis=1)
        nowcast[given] = _sound(Quantiles(nowcast[given])).values
        answer = replace(answer, nowcast=nowcast)
    if isinstance(answer, Paths):
        stated = answer.quantiles
        return answer if stated is None else replace(answer, quantiles=_sound(Quantiles(stated)).values)
    ordered = np.maximum.accumulate(values, axis=-1)
    if (ordered - values > 1e-12 + 1e-9 * np.abs(values)).any():  # rounding noise is no crossing
        raise HubcoreError("it returned quantiles that cross; sort them along the levels")
    return replace(answer, values=ordered)


def _last_steps(answer: Answer, steps: int) -> Answer:
    if isinstance(answer, Quantiles):
        return replace(answer, values=answer.values[-steps:])
    stated = None if answer.quantiles is None else answer.quantiles[-steps:]
    return replace(answer, values=answer.values[:, -steps:], quantiles=stated)

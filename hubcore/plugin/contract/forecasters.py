"""The forecaster's contract. Each dirty series is one location of a daily and of a weekly request."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, Refusal, describe
from hubcore.plugin.contract import series
from hubcore.plugin.contract.cases import (
    CHANGED_INPUT,
    FAILED,
    NOT_REPEATABLE,
    WARNED,
    CaseResult,
    call_purely,
    content_of,
    judged,
    require,
    signal_names,
)
from hubcore.plugin.contract.series import CLEAN, LEVELS, TrialSeries
from hubcore.plugin.invoke import Answer, answers
from hubcore.plugin.model_kinds import Forecaster, ForecastRequest, Paths, Quantiles

_STEPS = {1: 14, 7: 4}
_SEED = ("contract",)

# Sensible: as multiples of the true level, give or take a few counts.
_FIRST_MEDIAN_FACTOR = 2
_ANY_MEDIAN_FACTOR = 4
_UPPER_FACTOR = 20
_PERIOD_FACTOR = 1.4  # for the mean over a week that has one report
_SLACK = 3


@dataclass
class _Watched:
    """A forecaster's function, noting what the core does not tell: refusals, crashes, and changed input."""

    function: Callable[..., Any]
    reasons: set[str] = field(default_factory=set)
    crashes: set[str] = field(default_factory=set)
    changed_input: bool = False

    def __call__(self, request: ForecastRequest, **options: Any) -> Any:
        before = content_of(request)
        try:
            answer = self.function(request, **options)
        except Refusal as refusal:
            self.reasons.add(str(refusal))
            raise
        except SystemExit as error:
            raise HubcoreError(f"it tried to end the process ({describe(error)})") from error
        except Exception as error:
            self.crashes.add(describe(error))
            raise
        finally:
            self.changed_input |= content_of(request) != before
        self.reasons.update(getattr(answer, "refused", {}).values())
        return answer


def trials(plugin: Forecaster, options: Mapping[str, Any]) -> Iterator[CaseResult]:
    for unit, step_days in series.UNITS.items():
        for outcome in _trials_at(plugin, options, step_days):
            yield outcome._replace(case=f"{unit}: {outcome.case}")


def _trials_at(plugin: Forecaster, options: Mapping[str, Any], step_days: int) -> Iterator[CaseResult]:
    cases = series.dirty_series(step_days)
    watched = _Watched(plugin.function)

    def request(
        chosen: Mapping[str, TrialSeries], rows: slice = slice(None), last: pd.Timestamp = series.LAST_DATE
    ) -> ForecastRequest:
        history = series.frame({name: case.values[rows] for name, case in chosen.items()}, step_days, last)
        return ForecastRequest(
            history=history,
            steps=_STEPS[step_days],
            levels=LEVELS.copy(),
            rng=np.random.default_rng(0),
            step_days=step_days,
            signals={name: series.leading_signal(history) for name in signal_names(plugin, options)},
            population={name: 1e4 * max(case.level, 10) for name, case in chosen.items()},
            vintages=series.revision_log(history) if plugin.vintages else None,
        )

    def ask(asked: ForecastRequest, *locations: str) -> dict[str, Answer | str]:
        return dict(answers(replace(plugin, function=watched), options, asked, locations, _SEED))

    def outcome(name: str, answer: Answer | str, case: TrialSeries) -> CaseResult:
        trial = partial(_require_sensible, answer, case, watched.reasons, noisy=name == CLEAN)
        return judged(name, trial, may_refuse=name != CLEAN)

    found = ask(request(cases), *cases)
    yield from (outcome(name, found[name], case) for name, case in cases.items())

    new_hub = replace(
        request({CLEAN: cases[CLEAN]}, slice(-3, None)), vintages=None, population={CLEAN: np.nan}
    )
    yield outcome("a new hub of three dates", ask(new_hub, CLEAN)[CLEAN], cases[CLEAN])

    same = content_of(ask(request(cases), CLEAN)[CLEAN]) == content_of(found[CLEAN])
    yield judged("same seed, same result", lambda: require(same, NOT_REPEATABLE))
    yield judged("inputs untouched", lambda: require(not watched.changed_input, CHANGED_INPUT))
    if corrects := plugin.corrects:
        yield judged("corrected history", partial(_require_correction, corrects, partial(request, cases)))

    # These only warn, unless the output is invalid: a plugin that was published without them still passes.
    for harder in (series.harder_series(step_days), series.young_series(step_days)):
        names = [name for name in harder if name != CLEAN]
        for name, answer in ask(request(harder, last=series.AFTER_CHRISTMAS), *names).items():
            result = outcome(name, answer, harder[name])
            is_invalid = isinstance(answer, str) and answer not in watched.reasons | watched.crashes
            yield result._replace(status=WARNED) if result.status == FAILED and not is_invalid else result


def _require_sensible(answer: Answer | str, case: TrialSeries, reasons: set[str], *, noisy: bool) -> None:
    if isinstance(answer, str):
        require(answer in reasons, answer)
        raise Refusal(answer)
    lower, median, upper = _interval(answer)
    level = case.level
    if case.period > 1:
        median, upper = (values.reshape(-1, case.period).mean(axis=1) for values in (median, upper))
        require(
            case.floor <= median[0] <= _PERIOD_FACTOR * level,
            f"its medians sum to {case.period * median[0]:.4g} for a week of about {case.period * level:g}",
        )
    require(
        median.min() >= case.floor,
        f"its median falls to {median.min():.4g} for a series at about {level:g}, as if a dip were a trend",
    )
    for name, values, factor in [
        ("first median", median[:1], _FIRST_MEDIAN_FACTOR),
        ("median", median, _ANY_MEDIAN_FACTOR),
    ]:
        for value in (values.min(), values.max()):
            require(
                level / factor - _SLACK <= value <= level * factor + _SLACK,
                f"its {name} is {value:.4g} for a series at about {level:g}; clean the series, or refuse it",
            )
    require(
        upper.max() <= _UPPER_FACTOR * (level + _SLACK),
        f"its 95% interval reaches {upper.max():.4g} for a series at about {level:g}",
    )
    require(not noisy or (upper > lower).all(), "its 95% interval has no width, though the series is noisy")


def _interval(answer: Quantiles | Paths) -> np.ndarray:
    """Return the median between the ends of the 95% interval, (3, steps), clipped at zero."""
    shown = [0.025, 0.5, 0.975]
    quantiles = answer.quantiles if isinstance(answer, Paths) else answer.values
    if quantiles is None:
        return np.quantile(answer.values, shown, axis=0).clip(0)
    return quantiles[:, LEVELS.searchsorted(shown)].T.clip(0)


def _require_correction(
    corrects: Callable[[ForecastRequest], pd.DataFrame], request: Callable[[], ForecastRequest]
) -> None:
    history = request().history
    corrected = call_purely(corrects, lambda: replace(request(), vintages=series.revision_log(history)))
    require(
        isinstance(corrected, pd.DataFrame) and corrected.columns.equals(history.columns),
        "corrects must return a DataFrame with the columns of the history",
    )
    require(not np.isinf(corrected.to_numpy()).any(), "corrects returned an infinite value")
    change = corrected[CLEAN].reindex(history.index) / history[CLEAN]
    require(
        change.dropna().between(0.5, 2).all(), "corrects halved or doubled a value that was 5% off at most"
    )

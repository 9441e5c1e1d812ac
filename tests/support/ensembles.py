"""Made-up members for the ensembles' tests."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import norm

import hubcore

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
START = pd.Timestamp("2024-01-06")


def task_grid(locations=1, horizons=(0,), week=0, step_days=7):
    tasks = pd.MultiIndex.from_product(
        [[f"{n:02}" for n in range(1, locations + 1)], horizons], names=["location", "horizon"]
    ).to_frame(index=False)
    day = START + pd.Timedelta(weeks=week)
    ends = day + pd.to_timedelta(tasks["horizon"] * step_days, unit="D")
    return tasks.assign(reference_date=day, target_end_date=ends)


def members_of(values, output_type="quantile", ids=LEVELS, tasks=None, **more):
    """Members named a, b, ... from values (models, tasks, ids); by default each task is a location."""
    values = np.array(values, dtype=float)
    values.flags.writeable = False
    return hubcore.Members(
        output_type=output_type,
        models=tuple("abcdefghijklmnopqrstuvwxyz"[: len(values)]),
        tasks=task_grid(values.shape[1]) if tasks is None else tasks,
        ids=np.array(ids),
        values=values,
        **more,
    )


def points(values, **more):
    """Median forecasts from values (models, tasks)."""
    return members_of(np.array(values, dtype=float)[..., None], "median", [None], **more)


def request_of(members, seed=0, **more):
    return hubcore.EnsembleRequest(members=members, rng=np.random.default_rng(seed), **more)


def weights_of(answer):
    return answer.weights.set_index("model_id")["weight"].to_dict()


def season(truth, medians, spreads, weeks, *, step_days=7, horizons=(0, 1, 2, 3)):
    """Each week's request and truth, from members with log-normal forecasts.

    ``truth`` is (locations, steps), and ``medians(rows, steps, origin)`` gives (models, tasks).
    """
    rounds = []
    for week in range(weeks):
        tasks = task_grid(len(truth), horizons, week, step_days)
        rows, origin = tasks["location"].astype(int).to_numpy() - 1, week * 7 // step_days
        steps = origin + tasks["horizon"].to_numpy()
        factors = np.exp(np.array(spreads)[:, None, None] * norm.ppf(LEVELS))
        members = members_of(medians(rows, steps, origin)[..., None] * factors, tasks=tasks)
        past = [replace(old, observed=np.where(at < origin, known, np.nan)) for old, at, known in rounds]
        rounds.append((members, steps, truth[rows, steps]))
        yield request_of(members, past=past, step_days=step_days), truth[rows, steps]


def wis(quantiles, observed):
    errors = observed[:, None] - quantiles
    return 2 * np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean()

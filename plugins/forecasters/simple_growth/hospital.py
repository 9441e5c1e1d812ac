"""From growing cases to admissions and a census, for every origin at once."""

import numpy as np


def projected_cases(
    cases: np.ndarray, rates: np.ndarray, origins: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """(origins, offsets): cases as known up to each origin, and growing at that origin's rate after it."""
    known = cases[np.maximum(origins[:, None] + np.minimum(offsets, 0), 0)]
    return known * np.exp(rates[origins, None] * np.maximum(offsets, 0))


def implied_admissions(census: np.ndarray, stay_days: float) -> np.ndarray:
    """The admissions that explain each day's census, if 1 / stay of the patients leave a day."""
    return census - (1 - 1 / stay_days) * np.concatenate([census[:1], census[:-1]])


def projected_census(census: np.ndarray, admissions: np.ndarray, stay_days: float) -> np.ndarray:
    """(origins, days): each origin's ``census`` moved on by its ``admissions`` (origins, days)."""
    projected = np.empty_like(admissions)
    for day in range(admissions.shape[1]):
        projected[:, day] = census = (1 - 1 / stay_days) * census + admissions[:, day]
    return projected

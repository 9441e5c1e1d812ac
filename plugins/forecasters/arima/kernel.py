"""Fit one seasonal ARMA model by Levenberg-Marquardt, compiled.

The model is φ(B) Φ(Bᵐ) (w − μ) = θ(B) Θ(Bᵐ) e. An ``order`` is (p, q, P, Q, has μ, m), and
``parameters`` holds φ, θ, Φ, Θ and μ in a row. Every polynomial is written 1 + c₁B + c₂B² + ...,
so the autoregressive coefficients have the opposite of their usual sign.

The loops are spelt out because numba takes far longer to compile array expressions.
"""

import math

import numpy as np

from .compiling import compiled

KernelOrder = tuple[int, int, int, int, int, int]

_NUDGE = 1e-6  # of a parameter, for numerical derivatives; the series has unit scale
_SETTLED = 1 + 1e-11  # a prediction variance this close to the shocks' own no longer changes
_MOST_STEPS = 100
_MOST_DAMPING = 1e4


@compiled
def _factors(
    parameters: np.ndarray, order: KernelOrder
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    p, q, seasonal_p, seasonal_q = order[:4]
    seasonal = parameters[p + q :]
    return parameters[:p], parameters[p : p + q], seasonal[:seasonal_p], seasonal[seasonal_p:][:seasonal_q]


@compiled
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for t in range(len(left)):
        total += left[t] * right[t]
    return total


@compiled
def _add(target: np.ndarray, weight: float, source: np.ndarray) -> None:
    for t in range(min(len(target), len(source))):
        target[t] += weight * source[t]


@compiled
def _multiplied(series: np.ndarray, factor: np.ndarray, spacing: int) -> np.ndarray:
    """The series times a polynomial in B^spacing, with zeros before its start."""
    result = series.copy()
    for j in range(len(factor)):
        _add(result[(j + 1) * spacing :], factor[j], series)
    return result


@compiled
def _divided(series: np.ndarray, factor: np.ndarray, spacing: int) -> np.ndarray:
    """The inverse of ``_multiplied``, for a factor of degree 5 at most."""
    if not len(factor):
        return series
    result = np.empty(len(series))
    c = np.zeros(5)
    _add(c, 1.0, factor)
    c1, c2, c3, c4, c5 = c[0], c[1], c[2], c[3], c[4]
    for phase in range(spacing):
        y1 = y2 = y3 = y4 = y5 = 0.0  # in registers, since each step waits for the last
        for t in range(phase, len(series), spacing):
            y1, y2, y3, y4, y5 = series[t] - c5 * y5 - c4 * y4 - c3 * y3 - c2 * y2 - c1 * y1, y1, y2, y3, y4
            result[t] = y1
    return result


@compiled
def _step_down(c: np.ndarray) -> bool:
    """Turn coefficients into reflection coefficients in place; False if a root is within the unit circle."""
    for k in range(len(c) - 1, -1, -1):
        reflection = c[k]
        if not abs(reflection) < 1:
            return False
        scale = 1 / (1 - reflection * reflection)
        for j in range((k + 1) // 2):
            low, high = c[j], c[k - 1 - j]
            c[j], c[k - 1 - j] = (low - reflection * high) * scale, (high - reflection * low) * scale
    return True


@compiled
def _roots_beyond(radius: float, parameters: np.ndarray, order: KernelOrder) -> bool:
    """Tell whether every root of the four polynomials lies farther than ``radius`` from the origin."""
    for index, factor in enumerate(_factors(parameters.copy(), order)):
        base = power = radius if index < 2 else radius ** order[5]
        for j in range(len(factor)):
            factor[j] *= power
            power *= base
        if not _step_down(factor):
            return False
    return True


@compiled
def _expanded(factor: np.ndarray, seasonal: np.ndarray, season: int, degree: int) -> np.ndarray:
    result = np.zeros(degree + 1)
    result[0] = 1.0
    _add(result[1:], 1.0, factor)
    return _multiplied(result, seasonal, season)


@compiled
def _autocovariances(ar: np.ndarray, ma: np.ndarray, p: int, q: int) -> np.ndarray:
    """Return the autocovariances at lags 0 to max(p, q), for unit shocks. Polynomials include their 1."""
    c = ar[1 : p + 1].copy()
    _step_down(c)
    pure = np.zeros(len(ar) + q)  # of the autoregression alone: Levinson's recursion, backwards
    variance = 1.0
    for k in range(p):
        variance /= 1 - c[k] * c[k]
    pure[0] = variance
    for k in range(len(pure) - 1):
        if k < p:
            for j in range((k + 1) // 2):
                low, high = c[j], c[k - 1 - j]
                c[j], c[k - 1 - j] = low + c[k] * high, high + c[k] * low
        total = 0.0
        for j in range(min(k + 1, p)):
            total -= c[j] * pure[k - j]
        pure[k + 1] = total
    result = np.zeros(len(ar))
    for lag in range(q + 1):
        weight = _dot(ma[lag:], ma) / (1 if lag else 2)
        if weight != 0:
            for k in range(len(result)):
                result[k] += weight * (pure[k + lag] + pure[abs(k - lag)])
    return result


@compiled
def innovations(
    series: np.ndarray, parameters: np.ndarray, order: KernelOrder, ahead: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the standardised one-step errors, and the geometric mean of their relative deviations.

    Fills ``ahead`` with forecasts. This is the Kalman filter in Chandrasekhar's form, whose steps
    cost the length of the state and not its square.
    """
    season = order[5]
    p, q = order[0] + season * order[2], order[1] + season * order[3]
    size = max(p, q)
    factors = _factors(parameters, order)
    ar, ma = _expanded(factors[0], factors[2], season, size), _expanded(factors[1], factors[3], season, size)
    mean = parameters[-1] if order[4] else 0.0
    covariances = _autocovariances(ar, ma, p, q)
    variance, determinant = covariances[0], 1.0
    gain = _multiplied(_multiplied(covariances[1:], factors[0], 1), factors[2], season)
    state, change = np.zeros(size + 1), np.zeros(size + 1)
    _add(change, 1.0, gain)
    errors = np.empty(len(series))
    for t in range(len(series)):
        expected, lead, precision = state[0], change[0], 1 / variance
        error = series[t] - mean - expected
        errors[t] = error * math.sqrt(precision)
        determinant *= variance
        for i in range(size):
            state[i] = state[i + 1] - ar[i + 1] * expected + gain[i] * (error * precision)
        if variance > _SETTLED:
            reflection = lead * precision
            for i in range(size):
                moved = change[i + 1] - ar[i + 1] * lead
                change[i] = moved - gain[i] * reflection
                gain[i] -= moved * reflection
            variance -= lead * reflection
    for t in range(len(ahead)):
        expected = state[0]
        ahead[t] = mean + expected
        for i in range(size):
            state[i] = state[i + 1] - ar[i + 1] * expected
    return errors, determinant ** (0.5 / len(series))


@compiled
def _filtered(series: np.ndarray, parameters: np.ndarray, order: KernelOrder) -> np.ndarray:
    ar, ma, seasonal_ar, seasonal_ma = _factors(parameters, order)
    series = _multiplied(_multiplied(series, ar, 1), seasonal_ar, order[5])
    return _divided(_divided(series, ma, 1), seasonal_ma, order[5])


@compiled
def response(parameters: np.ndarray, order: KernelOrder, steps: int) -> np.ndarray:
    """The effect of a unit shock after 0, 1, 2, ... steps."""
    ar, ma, seasonal_ar, seasonal_ma = _factors(parameters, order)
    return _divided(_divided(_expanded(ma, seasonal_ma, order[5], steps - 1), ar, 1), seasonal_ar, order[5])


@compiled
def _residuals(series: np.ndarray, parameters: np.ndarray, order: KernelOrder, exact: bool) -> np.ndarray:
    """Return residuals whose least sum of squares maximises the exact or the conditional likelihood."""
    if exact:
        errors, deviation = innovations(series, parameters, order, series[:0])
        _add(errors, deviation - 1, errors.copy())
        return errors
    centred = series.copy()
    if order[4]:
        for t in range(len(centred)):
            centred[t] -= parameters[-1]
    return _filtered(centred, parameters, order)


@compiled
def _jacobian(
    series: np.ndarray, parameters: np.ndarray, order: KernelOrder, exact: bool, residuals: np.ndarray
) -> np.ndarray:
    rows = np.zeros((len(parameters), len(series)))
    if exact:
        for j in range(len(parameters)):
            nudged = parameters.copy()
            nudged[j] += _NUDGE
            _add(rows[j], 1 / _NUDGE, _residuals(series, nudged, order, exact))
            _add(rows[j], -1 / _NUDGE, residuals)
        return rows
    row = 0
    for index, factor in enumerate(_factors(parameters, order)):
        spacing = 1 if index < 2 else order[5]
        slope = _divided(residuals, factor, spacing)  # the filters commute, so one pass serves all lags
        for j in range(len(factor)):
            _add(rows[row][(j + 1) * spacing :], -1.0 if index % 2 else 1.0, slope)
            row += 1
    if order[4]:
        _add(rows[row], -1.0, _filtered(np.ones(len(series)), parameters, order))
    return rows


@compiled
def _damped_step(curvature: np.ndarray, gradient: np.ndarray, damping: float) -> np.ndarray:
    """Solve (curvature + damping · I) step = −gradient by Cholesky's method, from the lower triangle."""
    size = len(gradient)
    lower, step = np.zeros((size, size)), np.zeros(size)
    for i in range(size):
        for j in range(i + 1):
            rest = curvature[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            lower[i, j] = rest / lower[j, j] if j < i else math.sqrt(rest + damping)
        step[i] = (-gradient[i] - _dot(step[:i], lower[i])) / lower[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            step[i] -= lower[k, i] * step[k]
        step[i] /= lower[i, i]
    return step


@compiled
def fit(
    series: np.ndarray,
    parameters: np.ndarray,
    order: KernelOrder,
    exact: bool,
    tolerance: float,
    radius: float,
) -> float:
    """Improve ``parameters`` in place until a step gains less than ``tolerance`` of deviance.

    Returns the deviance, −2 log likelihood up to a constant, or infinity if the fit has a root
    within ``radius`` of the origin.
    """
    count, size = len(series), len(parameters)
    residuals = _residuals(series, parameters, order, exact)
    squares = _dot(residuals, residuals)
    curvature, gradient = np.zeros((size, size)), np.zeros(size)
    damping = 1e-2
    for _ in range(_MOST_STEPS if size else 0):
        rows = _jacobian(series, parameters, order, exact, residuals)
        for i in range(size):
            gradient[i] = _dot(rows[i], residuals)
            for j in range(i + 1):
                curvature[i, j] = _dot(rows[i], rows[j])
        before = squares
        while squares == before and damping < _MOST_DAMPING:
            step = _damped_step(curvature, gradient, damping * squares)
            promised = damping * squares * _dot(step, step) - _dot(step, gradient)
            trial = parameters.copy()
            _add(trial, 1.0, step)
            if _roots_beyond(1.0, trial, order):
                tried = _residuals(series, trial, order, exact)
                reached = _dot(tried, tried)
                if reached < squares:
                    residuals, squares = tried, reached
                    _add(parameters, 1.0, step)
            kept = (before - squares) / promised
            damping *= 0.25 if kept > 0.75 else 1.0 if kept > 0.25 else 4.0
        if not count * (before - squares) > tolerance * squares:
            break
    if not (math.isfinite(squares) and _roots_beyond(radius, parameters, order)):
        return math.inf
    return count * math.log(max(squares / count, 1e-20))

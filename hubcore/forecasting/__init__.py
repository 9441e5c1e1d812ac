"""Run a model over a hub's rounds, and write or return its results.

``runner`` has the loop and ``writing`` makes submissions of its results. For a forecaster, ``planning``
and ``requests`` make a round's jobs from what was known, and ``run_forecaster`` does them. ``timing`` tells
real-time forecasts from backtests, and ``punctual`` keeps the real-time ones as they were when due.
"""

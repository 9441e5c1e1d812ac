"""Choose and align the members of a round, and call an ensemble on them.

``backtest`` is here too, because it runs either a forecaster or an ensemble.
"""

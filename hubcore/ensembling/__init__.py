"""Choose and align the members of a round, and call an ensemble on them.

Uses ``publishing``, ``plugin`` and ``hub``, and ``forecasting`` to turn its quantiles into paths.
"""

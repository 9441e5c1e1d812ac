"""Score forecasts against the truth, summarise the scores, and run analyses.

``score`` picks what to score in ``choices``, gets a score for each forecast from ``collector`` (which runs
``batch`` or ``shares`` against ``truth``), narrows those in ``filters``, and averages them in ``summary``.
``standings`` does the same by the rules of ``hubcore.yml``, and ``analysis`` calls an analysis plugin.
"""

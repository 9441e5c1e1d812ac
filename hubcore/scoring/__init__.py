"""Score forecasts against the truth, summarise the scores, and run analyses.

``score`` has the commands. They pick what to score in ``choices``, get a score for each forecast from
``collector`` (which runs ``batch`` against ``truth``), narrow those in ``filters``, and
average them in ``summary``.
"""

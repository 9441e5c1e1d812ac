"""Find derived targets from a hub's config, and hold each guess to its oracle output.

``study`` ties the steps together: ``wording`` reads names and categories, ``oracle_check`` counts
agreement, and ``changes`` and ``levels`` find thresholds.
"""

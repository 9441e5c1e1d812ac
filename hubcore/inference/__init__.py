"""Everything that is worked out from a hub's files. Nothing below this package imports it.

``resolve`` runs the ``steps`` that a command needs, and ``adopt`` writes their results to ``hubcore.yml``.

- ``sources`` finds each target's observations by ``matching`` its ``candidates``; ``timing`` dates them.
- ``tasks`` finds how tasks are dated and named.
- ``derived`` finds which targets follow from others, with their ``thresholds``, by an ``oracle_check``.
- ``models`` finds the baseline, and ``ensembles`` the rule of the hub's ensemble, by ``ensemble_search``.
- ``evidence`` samples the teams' forecasts, and ``contradictions`` holds inferred truth against them.
- ``naming`` reads what the names of targets and columns say.
"""

"""Everything that is worked out from a hub's files. Nothing below this package imports it.

``resolve`` runs the ``steps`` that a command needs, and ``adopt`` writes their results to ``hubcore.yml``.

- ``sources`` finds each target's observations, by ``matching`` candidates; ``timing`` finds their versions.
- ``tasks`` finds how tasks are dated and named, and ``derived`` which targets follow from others.
- ``models`` finds the baseline, and ``ensembles`` the rule of the hub's ensemble.
- ``evidence`` samples the teams' forecasts, and ``contradictions`` holds inferred truth against them.
"""

"""``adopt``: study a hub that exists, and write its ``hubcore.yml``.

``adopt.STUDIES`` lists the sources of findings. ``published``, ``rule_search`` and ``ensemble_study``
recover the rule of the hub's own ensemble. Uses ``report``, ``ensembling`` and all below them.
"""

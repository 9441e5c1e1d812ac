"""What was observed, and what was known of it by a given day.

Ask ``target_data`` for a target's series, ``signals`` for any other, ``oracle`` for the oracle output
and ``cutoffs`` for the day at which a round's data are cut. They rest on these, from the disk up:
``datasets`` (files), ``columns``, ``codes`` and ``layouts`` (how they name things), ``sources`` (files,
snapshots and git as rows), ``versions`` (defects and withdrawals), ``vintages`` (the result) and ``weeks``
(from days). ``inference`` works out what ``hubcore.yml`` leaves unsaid. Uses ``hub.config``,
``hub.submissions`` and ``tables``.
"""

"""What was observed, and what was known of it by a given day.

Ask ``target_data`` for a target's series, ``signals`` for any other, ``oracle`` for the oracle output
and ``cutoffs`` for the day at which a round's data are cut. They rest on ``stored``, which turns files
into rows, and ``history``, which turns rows into versions. ``inference`` works out what ``hubcore.yml``
leaves unsaid. Uses ``hub.config``, ``hub.submissions`` and ``tables``.
"""

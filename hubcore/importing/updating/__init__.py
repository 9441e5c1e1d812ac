"""``hubcore update``: fetch a release, check it against the last one, and store it.

``download`` is the only code of hubcore that fetches anything. Uses the rest of ``importing``.
"""

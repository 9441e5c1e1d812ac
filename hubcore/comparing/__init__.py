"""``compare``: forecasts and truth in, a leaderboard out.

``survey`` reads the files one at a time, ``timing`` works out their rounds, ``truth`` reads the observations,
and ``hub_writer`` lays all of it out as a hub, which ``api`` scores like any other.
"""

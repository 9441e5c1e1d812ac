"""Studies of how a hub keeps its observations; ``hub.habits`` says what a study is.

``sources`` picks among the ``candidates`` in ``target-data``, with their other ``parts`` and ``conversions``;
``history`` finds their versions, ``offset`` relates horizons to dates, and ``timing`` tells when data came
out. Their evidence is a sample of the hub's ``forecasts``.
They use the reading modules of ``observations``, never ``target_data``.
"""

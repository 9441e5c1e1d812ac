"""The teams' forecasts: one parser, one table type and one writer.

``parse`` makes a ``SubmissionTable`` of a file, which validation checks as it is. For all other uses
``tolerate`` spells its cells as the config does, ``batches`` and ``reader`` join many files, and ``matrix``
gives a row to each forecast. ``write`` goes the other way.

``layouts`` reads ``forecast_rows`` from any table outside a hub, and ``forecast_files`` finds such tables.
``in_memory`` makes submissions of them.
"""

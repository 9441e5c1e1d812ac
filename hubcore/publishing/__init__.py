"""What forecasters and ensembles share: which rounds to run, and how a result becomes a file.

Each file is validated, written whole and recorded as a real-time forecast or a backtest.
Uses ``validation``, ``plugin`` and ``hub``.
"""

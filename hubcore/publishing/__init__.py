"""What forecasters and ensembles share: which rounds to run, and how a result becomes a file.

Each file is validated, written whole and recorded. Uses ``validation``, ``plugin`` and ``hub``.
"""

"""The teams' files: chosen, read tolerantly a batch at a time, and arranged as matrices.

Uses the rest of ``hub``, and ``tables``.
"""

"""The checks on one submission: its name, its deadline, then its rows in the order of ``sequence``.

The checks on rows never touch the disk, so workers can run them. Uses ``strict`` and ``findings``.
"""

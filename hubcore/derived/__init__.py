"""Targets that follow from another target's trajectory, such as a category or a peak.

``targets`` says which they are, ``derived_target`` applies one to paths or observations, and ``proposals``
finds them where ``hubcore.yml`` is silent. Uses ``plugin`` and ``hub``.
"""

"""Targets that follow from another target's trajectory, such as a category or a peak.

``targets`` reads them from the settings and gives their truth, ``derived_target`` applies one to sample paths
or observations, and ``seasons`` dates them.
"""

"""Turn outside forecasts into valid submissions: hubverse tables and two older layouts.

Uses the rest of ``importing``, ``publishing`` and ``validation``.
"""

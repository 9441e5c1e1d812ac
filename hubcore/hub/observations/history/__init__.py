"""The versions of a series: their defects, what they withdraw, and when each became known.

``vintages`` is the result. Uses ``hub.config`` and ``tables``.
"""

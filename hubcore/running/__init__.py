"""The parts of ``pipeline.run``: its plan, its steps, its result, and the memory of the last one.

Uses ``report`` and all below it.
"""

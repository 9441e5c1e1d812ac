"""A pull request as git shows it, who may make it, and the workflow that has one checked.

Uses ``submission``, ``metadata`` and ``findings``.
"""

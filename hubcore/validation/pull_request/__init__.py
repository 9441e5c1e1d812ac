"""A pull request as git shows it, and the workflow that has one checked.

Uses ``submission`` and ``findings``.
"""

"""A hub's rules: ``tasks.json``, ``admin.json``, ``hubcore.yml``, and the roles of its task ids.

Reads no observation or submission. Uses ``tables``.
"""

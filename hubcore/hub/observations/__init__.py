"""What was observed, and what was known of it by a given day.

Target data, signals and facts about locations. Uses ``hub.config`` and ``tables``.
"""

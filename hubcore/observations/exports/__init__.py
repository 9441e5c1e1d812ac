"""What a table of observations means, as health departments export it: one module a question.

``observed_rows.read_observed_rows`` asks them in turn. What is certain is noted, what is likely draws
a warning, and what is open is asked. Uses ``importing.source`` and ``tables``, and knows no hub.
"""

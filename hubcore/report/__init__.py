"""A hub's static site, and ``plot``.

``site`` reads the submissions once, for ``leaderboards`` and ``forecasts``. Their data are written as scripts
(``encoding``), which the page in ``static`` draws. ``plotting`` chooses what ``plot`` shows, and ``charts``
draws it.
"""

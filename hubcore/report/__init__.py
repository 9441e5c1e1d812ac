"""The static site of a hub: data packed as scripts, for the page in ``static`` to draw.

``site`` is the way in. Uses ``evaluation``, ``publishing`` and ``hub``.
"""

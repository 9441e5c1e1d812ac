"""``hubcore.plot``: one Plotly figure of forecasts, with a panel for each location.

``api`` is the way in. ``choice`` picks what to draw, ``numbers`` and ``probabilities`` draw a panel,
and ``grid`` lays the panels out. Uses what ``report`` uses.
"""

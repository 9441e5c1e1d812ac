"""Join truth, score each forecast, summarise and compare models.

``score`` and ``selection`` are the ways in. Uses ``plugin``, ``hub`` and ``numerics``.
"""

"""Bytes to tables and back, within limits. Knows nothing of hubs, and uses only ``numerics``.

``read.load`` turns a file that a user saved into a ``Sheet``: named columns, still mostly text.
``typed_columns`` gives each its type. What is certain is repaired and noted; what is not is refused.
``keys`` groups and matches the rows of tables that have been read.
"""

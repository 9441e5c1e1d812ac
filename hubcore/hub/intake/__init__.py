"""The one reader for tables that users save or type.

``loading.load`` turns a file into a ``Sheet``: named columns, still mostly text. ``columns.typed``
gives a column its type. What is certain is repaired and noted; what is not is refused.
"""

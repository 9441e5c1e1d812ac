"""One module for each form that a file can have: delimited text, xlsx, parquet and Arrow, JSON and YAML.

Uses only the rest of ``tables``.
"""

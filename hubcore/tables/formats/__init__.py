"""One module for each form that a file can have: delimited text, xlsx, parquet and Arrow, JSON and YAML.

``factored_csv`` is the quick way through a long CSV of forecasts. Uses only the rest of ``tables``.
"""

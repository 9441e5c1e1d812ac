"""Built-in forecasters: one module or package a plugin. They use only hubcore's public API.

Modules with a leading underscore are shared. ``_reporting`` recognises the faults and rhythms of reports,
``_series`` cleans and transforms one series, and ``_signals`` and ``_panel`` apply both to a request.
"""

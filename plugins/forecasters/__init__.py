"""Built-in forecasters: one module or package a plugin. They use only hubcore's public API.

Modules with a leading underscore are shared. ``_series`` has transforms and means, ``_reporting`` sets
faulty reports aside, and ``_cadence`` follows locations that report weekly on a daily hub.
"""

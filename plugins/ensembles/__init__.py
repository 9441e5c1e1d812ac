"""Built-in ensembles: one module or package a plugin. They use only hubcore's public API.

Modules with a leading underscore are shared: ``_weights`` averages, and ``_members`` has past skill.
"""

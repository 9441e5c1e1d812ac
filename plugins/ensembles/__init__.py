"""Built-in ensembles: one module or package a plugin. They use only hubcore's public API.

Modules with a leading underscore are shared: averages, weights, past skill, and the dates of tasks.
"""

"""The contract of each kind of plugin: what it is given, and what it returns.

These classes are public. They use nothing else of hubcore, so that registering a plugin is cheap.
"""

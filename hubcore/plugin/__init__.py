"""How plugins are declared, found, given options, called and held to their contracts.

Uses ``hub`` to fetch what options name. Never imports a plugin.
"""

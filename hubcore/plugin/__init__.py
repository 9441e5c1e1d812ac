"""How plugins are declared, found, given options, called and held to their contracts.

The core never imports a plugin itself: it finds them through entry points.
"""

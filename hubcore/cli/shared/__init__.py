"""Options and printing that several commands share.

Loads no numeric library until a table is printed.
"""

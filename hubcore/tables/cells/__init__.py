"""What a typed cell means: text, a code, a date or a number.

Uses only the rest of ``tables``.
"""

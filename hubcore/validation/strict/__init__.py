"""Tables read exactly as the format defines them, with cells compared as text.

Submissions and target data share it. Uses ``tables`` and ``findings``.
"""

"""The check ``valid_config``, and the reading of ``validations.yml``.

Uses ``findings`` and ``hub.config``.
"""

"""The check ``valid_config``."""

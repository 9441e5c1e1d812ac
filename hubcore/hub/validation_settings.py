"""The ``validation`` section of ``hubcore.yml``."""

from hubcore.hub.section import Section


class ValidationSettings(Section):
    pass

from support.fixtures import hub, probes

__all__ = ["hub", "probes"]

"""Former way to ask when submissions arrived. Use ``history_of``."""

from hubcore.hub.git import History, history_of
from hubcore.hub.hub import Hub


def git_history(hub: Hub) -> History | None:
    return history_of(hub, hub.config.model_output_dir)

"""Results kept outside the hub, so that work follows what changed.

``store`` holds entries under a key made of all that decides them, and ``file_digests`` tells what
files hold without reading them again. Nothing depends on an entry being there. Uses only ``errors``.
"""

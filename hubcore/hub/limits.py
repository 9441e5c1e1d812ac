"""How large an input may be. Each limit is far above any real hub's files."""

MAX_FILE_BYTES = 1 << 30
MAX_DECOMPRESSED_BYTES = 2 << 30
MAX_ROWS = 20_000_000
MAX_COLUMNS = 20_000
MAX_CONFIG_BYTES = 32 << 20
MAX_YAML_BYTES = 1 << 20
MAX_NESTING = 64
MAX_YAML_NODES = 200_000  # counted with aliases expanded

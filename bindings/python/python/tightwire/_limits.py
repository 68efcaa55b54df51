"""Default limits, in bytes."""

MAX_MESSAGE = 16 << 20
MAX_CONNECTION_MEMORY = 64 << 20

MAX_COLLECTED = 256 << 20
# As on the command line, this is enough for whatever any setting writes.
MAX_FILE_MEMORY = 256 << 20

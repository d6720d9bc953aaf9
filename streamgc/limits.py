"""Stated limits on input. Past one, input is refused at once, and counted when live."""

MAX_MESSAGE_BYTES = 8 * 2**20
MAX_LINE_BYTES = 8 * 2**20
MAX_JSON_DEPTH = 32
MAX_CHANNELS = 1024
MAX_NAME_LENGTH = 256
MAX_ORDER = 512
MAX_UNPACKED_BYTES = 2**30
"""Of a packed file that must be unpacked whole, such as a workbook."""

"""Stated limits on input. Past one, input is refused at once, and counted when live."""

MAX_MESSAGE_BYTES = 8 * 2**20
MAX_LINE_BYTES = 8 * 2**20
MAX_JSON_DEPTH = 32
MAX_CHANNELS = 1024
MAX_NAME_LENGTH = 256
MAX_ORDER = 512
MAX_UNPACKED_BYTES = 512 * 2**20
"""Of a packed file, such as a workbook."""
MAX_PACKING = 200
"""A file that is read a piece at a time may be larger, up to this many times its packed size."""

"""The largest things that blocks, sockets and files accept. Each is checked before allocating."""

MAX_USERS = 16_384
MAX_TX = 256
MAX_RX = 32
MAX_SUBCARRIERS = 4096
MAX_ESTIMATE_VALUES = 2**20
MAX_HELD_VALUES = 2**24  # all users' estimates together
MAX_WAITING_MESSAGES = 32_768  # on one input
MAX_PAYLOAD_BYTES = 16_384
MAX_PRIORITY = 7
MAX_QUEUE_LENGTH = 65_536
MAX_QUEUED_BYTES = 2**28  # all users' payloads together
RESERVED_QUEUED_BYTES = 2**23  # beyond that, for each user who is present
MAX_SOCKET_BYTES = 2**26
MAX_SIMULATED_USERS = 128
MAX_FILE_VALUES = 2**26
MAX_UNPACKED_BYTES = 20 * MAX_FILE_VALUES  # as complex128, and a quarter more
MAX_TEXT_CHARACTERS = 64 * MAX_FILE_VALUES
MAX_TEXT_LINES = 2 * MAX_FILE_VALUES
MAX_LINE_CHARACTERS = 2**24
MAX_COMMENT_LINES = 5_000_000
MAX_FILE_ENTRIES = 2**16  # a workspace's variables, or a tar archive's files

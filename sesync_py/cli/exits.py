"""Exit codes."""

SUCCESS = 0
ERROR = 2
UNPROVEN = 3
# 128 plus the signal's number, as a shell reports a process that the signal ended.
INTERRUPTED = 130
CLOSED_PIPE = 141

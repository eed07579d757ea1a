"""One solve: its start, its stopping test, its restarts and its message."""

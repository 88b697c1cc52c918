"""The driver that runs a whole federation in one process, and `Federation` on top of it."""

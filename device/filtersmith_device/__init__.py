"""MicroPython source that runs on the board. It imports nothing from the other packages."""

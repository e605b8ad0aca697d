"""Compiled loops: serial, free of the GIL, and ignorant of the rest of spbatch."""

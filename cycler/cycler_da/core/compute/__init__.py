"""Compiled loops and parallel chunks, which give the same bits on any number of cores."""

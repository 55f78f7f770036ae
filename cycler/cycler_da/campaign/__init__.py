"""Many experiments from one file: their configs, where they run, and how they compare."""

"""How large an input may be.

Each limit is far above real use, and docs/reference/limits.md states them all.
"""

LARGEST_CONFIG = 10_000_000  # Bytes in the file, and characters once its aliases are expanded.
MOST_CONFIG_VALUES = 200_000  # Each use of a YAML alias counts every value that it stands for.
DEEPEST_CONFIG = 30  # Levels of nesting.

LONGEST_LINE = 1_000_000  # Characters, in any text file.
LONGEST_WORD = 100  # Characters in a time, a duration, a unit or a number.

LARGEST_UNPACKED = 2_000_000_000  # Bytes.
# Observations compress 10 to 50 times. A file that compresses over HIGHEST_PACKING_RATIO times is refused as
# soon as it unpacks to over ANY_RATIO_UP_TO bytes.
HIGHEST_PACKING_RATIO, ANY_RATIO_UP_TO = 200, 250_000_000

MOST_COLUMNS = 10_000
MOST_CELLS = 500_000_000  # Rows times columns, of a CSV file or of NetCDF variables laid out as rows.
MOST_TRAJECTORY_BYTES = 2.5e9  # For 4D-Var's stored grid fields. Its linearised physics gets as much again.

"""Checking the header of a classic NetCDF file before the NetCDF library opens it.

The library trusts every count in the header, and spends minutes and gigabytes on a damaged one.
"""

from collections.abc import Callable
from pathlib import Path

from cycler_da.core.errors import InputError

_TYPE_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


def check_classic_header(path: Path, data: bytes) -> None:
    """Raise if `data` is a classic NetCDF file with a damaged header. Other formats pass."""
    if data[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        _HeaderReader(path, data).header()


class _HeaderReader:
    """Steps over each part of a header. Every step consumes bytes, so a false count soon runs out."""

    def __init__(self, path: Path, data: bytes) -> None:
        self._path, self._data = path, data
        self._at = 4  # After the signature.
        self._count_size = 8 if data[3] == 5 else 4
        self._offset_size = 4 if data[3] == 1 else 8

    def header(self) -> None:
        self._skip(self._count_size)  # The number of records.
        self._list(lambda: self._skip(self._count_size))  # Dimensions, each with its length.
        self._list(self._attribute)
        self._list(self._variable)

    def _list(self, step_over: Callable[[], None]) -> None:
        """Step over a list of named entries, calling `step_over` for what follows each name."""
        self._skip(4)
        count = self._number(self._count_size)
        self._require(8 * count)
        for _ in range(count):
            self._skip(self._number(self._count_size))  # The entry's name.
            step_over()

    def _attribute(self) -> None:
        size = self._type_size()
        self._skip(size * self._number(self._count_size))

    def _variable(self) -> None:
        self._skip(self._count_size * self._number(self._count_size))  # Its dimensions.
        self._list(self._attribute)
        self._type_size()
        self._skip(self._count_size + self._offset_size)

    def _type_size(self) -> int:
        if (size := _TYPE_SIZES.get(self._number(4))) is None:
            raise self._refusal()
        return size

    def _number(self, size: int) -> int:
        self._skip(size)
        return int.from_bytes(self._data[self._at - size : self._at])

    def _skip(self, size: int) -> None:
        """Step over `size` bytes, and their padding to a multiple of four."""
        self._require(size)
        self._at += size + -size % 4

    def _require(self, size: int) -> None:
        if self._at + size > len(self._data):
            raise self._refusal()

    def _refusal(self) -> InputError:
        return InputError(
            f"{self._path}: cannot be read as NetCDF, as its header is damaged or cut short at byte "
            f"{self._at:,} of {len(self._data):,}; copy it again"
        )

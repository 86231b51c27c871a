"""Arrays as the engine takes and returns them."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _core

#: Column, row, width and height.
Window = tuple[int, int, int, int]

DTYPES = {
    "Byte": "uint8",
    "Int8": "int8",
    "UInt16": "uint16",
    "Int16": "int16",
    "UInt32": "uint32",
    "Int32": "int32",
    "UInt64": "uint64",
    "Int64": "int64",
    "Float32": "float32",
    "Float64": "float64",
}


def type_name(dtype: np.dtype[Any]) -> str:
    for name, known in DTYPES.items():
        if dtype.name == known:
            return name
    raise TypeError(f"cannot fill values of type {dtype}; convert them to integers, float32 or float64")


class Chunk(NamedTuple):
    raw: NDArray[np.uint8]
    sample_type: str
    nodata: list[str]
    present: NDArray[np.uint8] | None
    mask: NDArray[np.uint8] | None
    area: NDArray[np.uint8] | None
    window: Window
    lag: float | None


def chunk(arrays: list[Any], nodata: list[str], window: Window, lag: float | None = None) -> Chunk:
    """`arrays` are those of a Stack, in one window."""

    def raw(array: Any) -> NDArray[np.uint8]:
        native: NDArray[Any] = np.require(array, array.dtype.newbyteorder("="), ["C", "A", "E"])
        return native.reshape(-1).view(np.uint8)

    present, mask, area = (None if array is None else raw(array) for array in arrays[1:])
    return Chunk(raw(arrays[0]), type_name(arrays[0].dtype), nodata, present, mask, area, window, lag)


def layers(outputs: list[tuple[NDArray[np.uint8], str]], shape: tuple[int, int]) -> list[NDArray[Any]]:
    """Value, class and uncertainty, with NaN for the uncertainty of cells that were left."""
    value, classes, uncertainty = (raw.view(DTYPES[name]).reshape(shape) for raw, name in outputs)
    uncertainty[uncertainty < 0] = np.nan
    return [value, classes, uncertainty]


@dataclass
class Stack:
    """NumPy or Dask arrays of shape (band, y, x)."""

    values: Any
    nodata: list[str]
    #: False where a cell has no value, where its value is to be replaced, and where it is to be left alone.
    present: Any = None
    mask: Any = None
    area: Any = None

    def arrays(self) -> list[Any]:
        return [self.values, self.present, self.mask, self.area]

    def mapped(self, change: Callable[[Any], Any]) -> Stack:
        values, *others = (None if array is None else change(array) for array in self.arrays())
        return Stack(values, self.nodata, *others)


@dataclass(frozen=True)
class Settings:
    """What a task needs to make its own engine, in a form that can be sent to a worker."""

    options: str
    width: int
    height: int
    wraps: bool

    def job(self) -> _core.Job:
        return _core.Job(self.options, self.width, self.height, self.wraps)


@dataclass
class Problem:
    settings: Settings
    data: Stack
    guides: list[Stack]
    #: The bands of each series, with their times.
    series: list[list[tuple[int, float]]] = field(default_factory=list)


def fill_in_memory(problem: Problem) -> tuple[list[NDArray[Any]], dict[str, Any]]:
    """The three layers, shaped like the data, and the summary."""
    settings = problem.settings

    def bands(stack: Stack) -> list[Chunk]:
        window = (0, 0, settings.width, settings.height)
        each = (
            [None if array is None else array[band] for array in stack.arrays()] for band in range(len(stack.values))
        )
        return [chunk(arrays, stack.nodata, window) for arrays in each]

    guides = [band for guide in problem.guides for band in bands(guide)]
    outputs, summary = settings.job().fill_all(bands(problem.data), guides, problem.series)
    by_band = [layers(list(band), (settings.height, settings.width)) for band in zip(*outputs, strict=True)]
    return [np.stack(layer) for layer in zip(*by_band, strict=True)], json.loads(summary)

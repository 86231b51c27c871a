"""The fill as a Dask graph: a few reductions build each band's plan, then each chunk is a task."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import NDArray

from ._arrays import DTYPES, Chunk, Problem, Settings, Stack, Window, chunk, layers, type_name
from ._reread import reread

#: Chunks smaller than this spend more time being scheduled than filled.
SMALLEST_CHUNK = 1024


@dataclass(frozen=True)
class Source:
    """One band that a task reads: the target or a guide."""

    stack: int
    band: int
    nodata: list[str]
    dtype: np.dtype[Any]
    lag: float | None = None


def _cut(rows: slice, columns: slice, block: NDArray[Any]) -> NDArray[Any]:
    # A copy lets the rest of the block be freed, and is all that crosses the network.
    return np.array(block[0, rows, columns])


def _chunks(sources: list[Source], window: Window, parts: list[Any]) -> list[Chunk]:
    def joined(rows: list[list[NDArray[Any]]]) -> NDArray[Any] | None:
        return np.block(rows) if rows else None

    pairs = zip(sources, parts, strict=True)
    return [chunk([joined(rows) for rows in arrays], source.nodata, window, source.lag) for source, arrays in pairs]


def _within_product(
    settings: Settings, nodata: list[str], values: NDArray[Any], present: NDArray[Any] | None = None
) -> NDArray[Any]:
    whole = chunk([values, present, None, None], nodata, (0, 0, values.shape[2], values.shape[1]))
    return settings.job().within_product(whole).view(bool).reshape(values.shape)


def _spread(settings: Settings, sources: list[Source], window: Window, steps: int, parts: list[Any]) -> bytes:
    return settings.job().spread(_chunks(sources, window, parts)[0], steps)


def _join(settings: Settings, spreads: list[bytes]) -> bytes:
    return settings.job().join_spreads(spreads)


def _step(settings: Settings, sources: list[Source], spread: list[bytes], passes: list[list[bytes]]) -> NDArray[Any]:
    blanks = [
        chunk([np.zeros((1, 1), each.dtype), None, None, None], each.nodata, (0, 0, 1, 1), each.lag) for each in sources
    ]
    return np.array([settings.job().step(blanks, spread[0] if spread else None, passes)], dtype=object)


def _scan(settings: Settings, sources: list[Source], window: Window, step: NDArray[Any], parts: list[Any]) -> bytes:
    return settings.job().scan(step[0], _chunks(sources, window, parts))


def _fill(
    settings: Settings, sources: list[Source], window: Window, core: Window, step: NDArray[Any], parts: list[Any]
) -> list[NDArray[Any]]:
    outputs = settings.job().fill(step[0], _chunks(sources, window, parts), core)
    return [layer[np.newaxis] for layer in layers(outputs, (core[3], core[2]))]


class Graph:
    """Builds the tasks. Each pass reads the input afresh, so no worker has to keep the scene."""

    def __init__(self, problem: Problem) -> None:
        self.settings, self.job = problem.settings, problem.settings.job()
        values, unit = da.asarray(problem.data.values), self.job.chunk_unit()
        wanted = max(min(math.isqrt(values.chunksize[1] * values.chunksize[2]), 4096), SMALLEST_CHUNK)
        self.side = max(wanted // unit, 1) * unit
        self.bands = len(values)
        self.series = [sorted(steps, key=operator.itemgetter(1)) for steps in problem.series if len(steps) > 1]
        self.stacks = [
            stack.mapped(lambda array: da.asarray(array).rechunk((1, self.side, self.side)))
            for stack in [problem.data, *problem.guides]
        ]
        self.token = tokenize(
            self.settings.options,
            self.settings.wraps,
            self.series,
            *self._all(self.stacks),
            [stack.nodata for stack in self.stacks],
        )
        self.cores = {
            (y // self.side, x // self.side): (
                x,
                y,
                min(self.side, self.settings.width - x),
                min(self.side, self.settings.height - y),
            )
            for y in range(0, self.settings.height, self.side)
            for x in range(0, self.settings.width, self.side)
        }
        if self.series and self.job.leaves_unobserved(len(self.series[0])):
            self.stacks[0] = self._without_unobserved(self.stacks[0])
        self.sources = self._sources()

    @staticmethod
    def _all(stacks: list[Stack]) -> list[Any]:
        return [array for stack in stacks for array in stack.arrays() if array is not None]

    def _without_unobserved(self, data: Stack) -> Stack:
        """Leaves alone the cells that no step of their series observes."""
        arrays = [data.values] if data.present is None else [data.values, data.present]
        observed = da.map_blocks(
            partial(_within_product, self.settings, data.nodata), *arrays, meta=np.empty((0, 0, 0), bool)
        )
        ever: dict[int, Any] = {}
        for steps in self.series:
            bands = [band for band, _ in steps]
            ever.update(dict.fromkeys(bands, observed[sorted(bands)].any(axis=0)))
        area = da.stack([ever[band] for band in range(self.bands)])
        return replace(data, area=area if data.area is None else area & data.area)

    def _sources(self) -> list[list[Source]]:
        def source(stack: int, band: int, lag: float | None = None) -> Source:
            return Source(stack, band, self.stacks[stack].nodata, self.stacks[stack].values.dtype, lag)

        sources = [[source(0, band)] for band in range(self.bands)]
        if self.job.uses_guides():
            given = [
                source(stack, band)
                for stack in range(1, len(self.stacks))
                for band in range(len(self.stacks[stack].values))
            ]
            sources = [own + given for own in sources]
            for steps in self.series:
                for position, (band, time) in enumerate(steps):
                    others = (steps[other] for other in self.job.neighbours(position, len(steps)))
                    sources[band] += [source(0, other, when - time) for other, when in others]
        return sources

    def _spans(self, start: int, length: int, size: int) -> Iterator[tuple[int, slice]]:
        """The chunks along one axis that a run of cells lies in, going round the globe if need be."""
        while length > 0:
            index, within = divmod(start % size, self.side)
            count = min(length, self.side - within, size - start % size)
            yield index, slice(within, within + count)
            start, length = start + count, length - count

    def _parts(
        self, tasks: dict[Any, Any], name: str, stacks: list[Stack], sources: list[Source], window: Window
    ) -> list[Any]:
        """Keys for the pieces of a window in every array of the sources. Adds the tasks that cut them."""
        x, y, width, height = window

        def piece(array: Any, band: int, row: tuple[int, slice], column: tuple[int, slice]) -> Any:
            block = (array.name, band, row[0], column[0])
            key = (f"{name}-cut", *block, row[1].start, row[1].stop, column[1].start, column[1].stop)
            tasks[key] = (partial(_cut, row[1], column[1]), block)
            return key

        def pieces(array: Any, band: int) -> list[list[Any]]:
            columns = list(self._spans(x, width, self.settings.width))
            rows = [] if array is None else self._spans(y, height, self.settings.height)
            return [[piece(array, band, row, column) for column in columns] for row in rows]

        return [[pieces(array, source.band) for array in stacks[source.stack].arrays()] for source in sources]

    def _read_after(self, steps: Any) -> list[Stack]:
        return [stack.mapped(lambda array: reread(array, steps)) for stack in self.stacks]

    def _per_band(self, name: str, tasks: dict[Any, Any], needs: list[Any]) -> Any:
        graph = HighLevelGraph.from_collections(name, tasks, dependencies=needs)
        return da.Array(graph, name, ((1,) * self.bands,), meta=np.empty(0, object))

    def plans(self) -> Any:
        """An array with each band's serialised plan."""
        tasks: dict[Any, Any] = {}
        name, spreads = f"spinfill-plan0-{self.token}", {}
        for number, steps in enumerate(self.series):
            keys = []
            for band, _ in steps:
                own, spreads[band] = self.sources[band][:1], (f"{name}-classes", number)
                for place, core in self.cores.items():
                    keys.append((f"{name}-spread", band, *place))
                    task = partial(_spread, self.settings, own, core, len(steps))
                    tasks[keys[-1]] = (task, self._parts(tasks, name, self.stacks, own, core))
            tasks[f"{name}-classes", number] = (partial(_join, self.settings), keys)

        scans: list[list[list[Any]]] = [[] for _ in range(self.bands)]
        needs = self._all(self.stacks) if self.series else []
        passes = self.job.passes(len(self.sources[0]) > 1)
        for number in range(1, passes + 2):
            for band, sources in enumerate(self.sources):
                spread = [spreads[band]] if band in spreads else []
                tasks[name, band] = (partial(_step, self.settings, sources), spread, list(scans[band]))
            steps = self._per_band(name, tasks, needs)
            if number > passes:
                break
            name, tasks, stacks = f"spinfill-plan{number}-{self.token}", {}, self._read_after(steps)
            # Later steps replay the earlier scans, so they depend on the layers that hold them.
            needs = [*(need for need in needs if need.name.startswith("spinfill-plan")), steps, *self._all(stacks)]
            for band, sources in enumerate(self.sources):
                scans[band].append([(f"{name}-scan", band, *place) for place in self.cores])
                for key, core in zip(scans[band][-1], self.cores.values(), strict=True):
                    parts = self._parts(tasks, name, stacks, sources, core)
                    tasks[key] = (partial(_scan, self.settings, sources, core), (steps.name, band), parts)
        return steps

    def _with_margin(self, core: Window) -> Window:
        (x, y, width, height), margin, settings = core, self.job.margin(), self.settings
        top, bottom = max(y - margin, 0), min(y + height + margin, settings.height)
        if settings.wraps:
            margin = min(margin, settings.width + 512)
            return x - margin, top, width + 2 * margin, bottom - top
        left = max(x - margin, 0)
        return left, top, min(x + width + margin, settings.width) - left, bottom - top

    def layers(self) -> list[Any]:
        plans = self.plans()
        name, stacks = f"spinfill-fill-{self.token}", self._read_after(plans)
        tasks: dict[Any, Any] = {}
        for band, sources in enumerate(self.sources):
            for place, core in self.cores.items():
                window = self._with_margin(core)
                parts = self._parts(tasks, name, stacks, sources, window)
                tasks[(name, band, *place)] = (
                    partial(_fill, self.settings, sources, window, core),
                    (plans.name, band),
                    parts,
                )
        values = self.stacks[0].values
        graph = HighLevelGraph.from_collections(name, tasks, dependencies=[plans, *self._all(stacks)])
        filled = da.Array(graph, name, values.chunks, meta=np.empty((0, 0, 0), object))
        dtypes = [DTYPES[each] for each in self.job.layer_types(type_name(values.dtype))]
        return [
            filled.map_blocks(operator.itemgetter(layer), meta=np.empty((0, 0, 0), dtype), name=f"{name}-{layer}")
            for layer, dtype in enumerate(dtypes)
        ]

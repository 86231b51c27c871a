"""Reading a Dask array again later, instead of keeping its chunks from one pass to the next."""

from __future__ import annotations

from typing import Any

import dask.array as da
from dask._task_spec import Alias, Task, TaskRef, convert_legacy_graph
from dask.core import flatten, toposort
from dask.highlevelgraph import HighLevelGraph


def _first(value: Any, *_waited_for: Any) -> Any:
    return value


def _needed_for(keys: list[Any], graph: dict[Any, Any]) -> dict[Any, Any]:
    """The part of the graph that the keys depend on, as task objects or futures."""
    # The conversion drops futures, which it takes for aliases of themselves.
    whole = graph | dict(convert_legacy_graph(graph))
    needed: dict[Any, Any] = {}
    waiting = list(keys)
    while waiting:
        key = waiting.pop()
        if key in whole and key not in needed:
            needed[key] = whole[key]
            waiting.extend(getattr(whole[key], "dependencies", ()))
    return needed


def _dependencies(graph: dict[Any, Any]) -> dict[Any, set[Any]]:
    return {
        key: {other for other in getattr(node, "dependencies", ()) if other in graph and other != key}
        for key, node in graph.items()
    }


def reread(array: Any, after: Any) -> Any:
    """The same array from copies of its tasks, which start only once `after` is computed.

    `dask.graph_manipulation.bind` is meant for this, but loses the dependencies of rechunking tasks.
    """
    keys = list(flatten(array.__dask_keys__()))
    graph = _needed_for(keys, dict(array.__dask_graph__()))
    name, ready = f"{array.name}-after-{after.name}", f"{array.name}-ready-{after.name}"
    tasks: dict[Any, Any] = {ready: Task(ready, _first, None, *map(TaskRef, flatten(after.__dask_keys__())))}
    copies: dict[Any, Any] = {}
    for number, key in enumerate(toposort(graph, dependencies=_dependencies(graph))):
        node, copy = graph[key], (f"{name}-part", number)
        renamed = {other: copies[other] for other in getattr(node, "dependencies", ()) if other in copies}
        if renamed:
            tasks[copy], copies[key] = node.substitute(renamed, key=copy), copy
        elif isinstance(node, Task):
            tasks[copy], copies[key] = Task(copy, _first, node, TaskRef(ready)), copy
        else:
            # Data that is in memory already, or persisted on the cluster, is shared.
            tasks[key] = node
    for key in keys:
        tasks[(name, *key[1:])] = Alias((name, *key[1:]), copies.get(key, key))
    return da.Array(
        HighLevelGraph.from_collections(name, tasks, dependencies=[after]), name, array.chunks, meta=array._meta
    )

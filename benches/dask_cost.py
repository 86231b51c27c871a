"""Measures what the Dask graph of a fill costs: `python benches/dask_cost.py scene.tif`."""

import sys
import time
from collections import Counter
from typing import Any

import dask
import rioxarray
import spinfill
from dask.callbacks import Callback


class Costs(Callback):
    """Seconds and result sizes of each kind of task, on one thread."""

    def __init__(self) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self.seconds: dict[str, float] = {"scan": 0.0, "plan": 0.0, "fill": 0.0, "other": 0.0}
        self.tasks: Counter[str] = Counter()
        self.scan_bytes = self.plan_bytes = 0
        self.started = 0.0

    def _pretask(self, *_: Any) -> None:
        self.started = time.process_time()

    def _posttask(self, _key: Any, result: Any, *_: Any) -> None:
        kind = "other"
        if isinstance(result, bytes):
            kind, self.scan_bytes = "scan", self.scan_bytes + len(result)
        elif isinstance(result, list):
            kind = "fill"
        elif getattr(result, "dtype", None) == "O" and isinstance(result.flat[0], bytes):
            kind, self.plan_bytes = "plan", len(result.flat[0])
        self.seconds[kind] += time.process_time() - self.started
        self.tasks[kind] += 1


def main() -> None:
    scene: Any = rioxarray.open_rasterio(sys.argv[1], chunks=2048, lock=False)
    filled = spinfill.fill(scene, threads=1)
    layers: Any = (filled.value, filled.class_, filled.uncertainty)
    with Costs() as costs:
        dask.compute(*(layer.data.max() for layer in layers), scheduler="synchronous", optimize_graph=False)
    for kind, seconds in costs.seconds.items():
        print(f"{kind}: {costs.tasks[kind]} tasks, {seconds:.2f} s")
    print(f"scans: {costs.scan_bytes / 1e6:.1f} MB, plan: {costs.plan_bytes / 1e6:.1f} MB")


if __name__ == "__main__":
    main()

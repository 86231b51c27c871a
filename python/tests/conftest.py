import os
import subprocess

import numpy as np
import pytest


def waves(height, width, seed=0, phase=0.0):
    y, x = np.indices((height, width))
    noise = np.random.default_rng(seed).normal(0, 0.05, (height, width))
    return np.float32(10 + 3 * np.sin(x / 17 + phase) * np.cos(y / 23) + np.sin((x + y) / 7) + noise)


def clouded(values, seed=1, count=12, radius=14):
    rng, (y, x), gappy = np.random.default_rng(seed), np.indices(values.shape), values.copy()
    for _ in range(count):
        gappy[np.hypot(y - rng.integers(values.shape[0]), x - rng.integers(values.shape[1])) < radius] = np.nan
    return gappy


@pytest.fixture
def command():
    """Runs the spinfill command that $SPINFILL names."""
    return lambda *arguments: subprocess.run([os.environ["SPINFILL"], *map(str, arguments), "-q"], check=True)

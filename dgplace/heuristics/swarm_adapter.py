"""The only module that touches pyswarms, which it keeps from touching anything else.

Left alone, pyswarms 1.3.0 writes report.log, replaces the root log handlers, draws from NumPy's
global generator, keeps every iteration's swarm, and wraps positions around the bounds.
"""

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dgplace._arrays import Floats

_ONE_AT_A_TIME = threading.RLock()  # the generator and the environment are process-wide
_TOP_SPEED = 0.3  # of the box's width, in one iteration


class _Stopped(Exception):
    pass


def fly(
    cost: Callable[[Floats], Floats],
    start: Floats,
    coefficients: Callable[[float], dict[str, float]],
    iterations: int,
    seed: int,
    stop: Callable[[], bool],
) -> None:
    """Run a global-best swarm in the unit box from `start` [particle, dimension].

    `cost` must be finite, and keeps what it wants of the positions that it sees. It is called at
    least once. `coefficients` gives w, c1 and c2 for the fraction of the run that is done.
    """
    with _contained(seed) as optimiser:
        particles, dimensions = start.shape
        swarm = optimiser(
            particles,
            dimensions,
            coefficients(0.0),
            bounds=(np.zeros(dimensions), np.ones(dimensions)),
            bh_strategy="nearest",
            velocity_clamp=(-_TOP_SPEED, _TOP_SPEED),
            init_pos=start,
        )

        def step(positions: Floats) -> Floats:
            costs = cost(positions)
            if stop():
                raise _Stopped
            swarm.options.update(coefficients(len(swarm.cost_history) / iterations))
            swarm.pos_history.clear()
            swarm.velocity_history.clear()
            return costs

        with contextlib.suppress(_Stopped):
            swarm.optimize(step, iterations, verbose=False)


def _optimiser() -> Any:
    configuration = os.environ.get("LOG_CFG")
    os.environ["LOG_CFG"] = str(Path(__file__).with_name("quiet_logging.yaml"))
    try:
        from pyswarms.single import GlobalBestPSO
    finally:
        if configuration is None:
            del os.environ["LOG_CFG"]
        else:
            os.environ["LOG_CFG"] = configuration
    return GlobalBestPSO


@contextlib.contextmanager
def _contained(seed: int) -> Iterator[Any]:
    """Yields the optimiser's class. Each optimiser would otherwise set up logging six times."""
    with _ONE_AT_A_TIME:
        optimiser, reporter = _optimiser(), sys.modules["pyswarms.utils.reporter"].Reporter
        state, set_up_logging = np.random.get_state(), reporter._setup_logger
        np.random.seed(np.random.SeedSequence(seed).generate_state(4))
        reporter._setup_logger = lambda *_: None
        try:
            yield optimiser
        finally:
            np.random.set_state(state)
            reporter._setup_logger = set_up_logging

"""The Ray Tune trial of a search. It fits the points of one slice of the grid in turn."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ray import tune

from distfuse.data.blocks import Blocks
from distfuse.distributed.actors import Source
from distfuse.distributed.rows import open_blocks
from distfuse.threads import using_threads

Config = dict[str, Any]
Row = dict[str, Any]
Walker = Callable[[Config], Iterator[Row]]

SECONDS_BETWEEN_RESULTS = 5


class Fits(tune.Trainable):
    """A trial's fits. The blocks and the walker outlive it, and serve the next trial that Tune gives to this actor."""

    def setup(  # type: ignore[override]
        self, config: Config, sources: Sequence[Source], shards: int, make_walker: Callable[[Blocks], Walker]
    ) -> None:
        self._stack = contextlib.ExitStack()
        blocks = self._stack.enter_context(open_blocks(sources, shards))
        self._walk = make_walker(blocks)
        self.reset_config(config)

    def __repr__(self) -> str:
        """Ray's dashboard shows this beside the actor."""
        return f"fits of a search, from {getattr(self, 'config', {}).get('name')} on"

    def reset_config(self, new_config: Config) -> bool:
        self._rows = self._walk(new_config)
        return True

    def step(self) -> Row:
        """The `rows` of some seconds' fits, since each result costs the driver as much as a small fit."""
        rows: list[Row] = []
        began = time.monotonic()
        with using_threads(1):
            for row in self._rows:
                rows.append(row)
                values = (f"{name}={value}" for name, value in row.items())
                print(self.config["name"], *values, flush=True)  # for the dashboard
                if time.monotonic() - began > SECONDS_BETWEEN_RESULTS:
                    break
        return {"rows": rows, "done": not rows}

    def cleanup(self) -> None:
        self._stack.close()


def trainable(sources: Sequence[Source], shards: int, make_walker: Callable[[Blocks], Walker]) -> type:
    """`Fits` with its arguments, and a bundle for each actor. With actors the trial only waits, and takes no CPU."""
    trial_bundle = {} if shards else {"CPU": 1.0}
    actor_bundles = [{"CPU": 1.0} for _ in range(shards)]
    resources = tune.PlacementGroupFactory([trial_bundle, *actor_bundles])
    bound = tune.with_parameters(Fits, sources=sources, shards=shards, make_walker=make_walker)
    # Ray's dashboard shows the class's name.
    return type("FoldFits", (tune.with_resources(bound, resources),), {})

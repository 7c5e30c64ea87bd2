"""The Tune trial: it walks the points of one slice and reports each."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ray import tune

from distfuse.distributed.actors import Source
from distfuse.distributed.rows import open_blocks
from distfuse.solver.block import Blocks

Config = dict[str, Any]
Row = dict[str, Any]
Walker = Callable[[Config], Iterator[Row]]


def trial_resources(shards: int) -> tune.PlacementGroupFactory:
    """A bundle for each actor. The trial mostly waits for its actors, so with them it takes no CPU itself."""
    return tune.PlacementGroupFactory([{}] + [{"CPU": 1}] * shards if shards else [{"CPU": 1}])


class Fits(tune.Trainable):
    """Its blocks and its walker outlive a trial, and serve the next one that Tune gives to this actor."""

    def setup(  # type: ignore[override]
        self, config: Config, sources: Sequence[Source], shards: int, make_walker: Callable[[Blocks], Walker]
    ) -> None:
        self._stack = contextlib.ExitStack()
        self._walk = make_walker(self._stack.enter_context(open_blocks(sources, shards)))
        self.reset_config(config)

    def reset_config(self, new_config: Config) -> bool:
        self._rows, self._last = self._walk(new_config), Row()
        return True

    def step(self) -> Row:
        # Ending a step after the last fit lets the next round be queued while Tune can still reuse this actor.
        row = next(self._rows, None)
        if row is None:
            return {**self._last, "done": True}
        self._last = row
        return dict(row)

    def cleanup(self) -> None:
        self._stack.close()

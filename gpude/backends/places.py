"""Shares the cards and the cores among those batches of a call that run at the same time."""

import collections
import contextlib
import functools
import math
from collections.abc import Sequence

from gpude.backends import choice
from gpude.backends.cpu.threads import Cores
from gpude.backends.engine import Demand, Engine
from gpude.backends.gpu.card import Gpu
from gpude.backends.gpu.paths import fits_one_card
from gpude.backends.spec import KernelSpec

_SHARE_AT_REST = 1 / 8  # Of the free memory of a card.


class Places:
    """Opens engines where there is room. `busy` always stands for what the others take."""

    def __init__(self, hardware: choice.Hardware, warned: set[str]) -> None:
        self._hardware, self._warned = hardware, warned
        self._cores = Cores(hardware.threads)
        # By card. A stream is used again, since CuPy's pool keeps each one's memory apart.
        self._streams: dict[int, list[Gpu]] = collections.defaultdict(list)

    def has_room(self, busy: Sequence[Demand]) -> bool:
        """Whether one more batch would find idle threads, or a card that is not full."""
        shares = _shares(busy)
        if shares.pop(None, 0) >= 1 or math.inf in shares.values():
            return False
        return len(shares) < len(self._hardware.devices or [0]) or min(shares.values()) < 1

    def open(
        self, spec: KernelSpec, runs: int, is_listed: bool, busy: Sequence[Demand]
    ) -> Engine | None:
        """The engine of a batch, or None if the batch has to wait until it is alone."""
        if not spec.scorer.fused:  # The user's code stays in order, and on the user's stream.
            hardware = self._hardware
            return (
                None if busy else choice.open_engine(spec, hardware, runs, is_listed, self._warned)
            )
        if not busy:
            return self._opened(spec, runs, is_listed, busy)
        # What fails beside others may work alone. If not, it fails then, in its turn.
        with contextlib.suppress(Exception):
            engine = self._opened(spec, runs, is_listed, busy)
            if all(self._fits(demand, busy) for demand in engine.demands()):
                return engine
        return None

    def _opened(
        self, spec: KernelSpec, runs: int, is_listed: bool, busy: Sequence[Demand]
    ) -> Engine:
        hardware, gpus = self._hardware, functools.partial(self._gpus_for, spec, runs, busy)
        is_beside_others = any(demand.card is not None for demand in busy)
        if is_beside_others and choice.tries_a_card(spec, hardware, runs, is_listed):
            return choice.on_cards(spec, hardware, runs, gpus())  # It does not go back to the CPU.
        return choice.open_engine(spec, hardware, runs, is_listed, self._warned, gpus, self._cores)

    @functools.cached_property
    def _cards(self) -> dict[int, Gpu]:
        return {gpu.ordinal: gpu for gpu in self._hardware.cards()}

    def _gpus_for(self, spec: KernelSpec, runs: int, busy: Sequence[Demand]) -> list[Gpu]:
        """An idle stream of the emptiest card, or of every card for a batch that gains by that."""
        ordinals, shares = list(self._cards), _shares(busy)
        emptiest = min(ordinals, key=lambda ordinal: shares.get(ordinal, 0))
        if len(ordinals) > 1 and fits_one_card(spec, runs, self._cards[emptiest].card()):
            ordinals = [emptiest]
        return [self._idle_stream(ordinal, busy) for ordinal in ordinals]

    def _idle_stream(self, ordinal: int, busy: Sequence[Demand]) -> Gpu:
        streams, taken = self._streams[ordinal], [demand.stream for demand in busy]
        if all(gpu in taken for gpu in streams):
            streams.append(self._cards[ordinal].on_a_new_stream())
        return next(gpu for gpu in streams if gpu not in taken)

    def _fits(self, demand: Demand, busy: Sequence[Demand]) -> bool:
        """Whether a card's batches would take at most half of its memory, as one alone does."""
        held = sum(other.bytes for other in busy if other.card == demand.card)
        if demand.card is None or not held:
            return demand.share < math.inf
        return held + 2 * demand.bytes <= self._cards[demand.card].card().free_bytes

    def can_spare(self, demands: Sequence[Demand]) -> bool:
        """Whether batches at rest may keep this much memory on the cards."""
        held: collections.Counter[int | None] = collections.Counter()
        for demand in demands:
            held[demand.card] += demand.bytes
        return all(
            card is None or size <= _SHARE_AT_REST * self._cards[card].card().free_bytes
            for card, size in held.items()
        )

    def close(self) -> None:
        """Frees the memory that the pool has kept for the streams, which nothing will use again."""
        for streams in self._streams.values():
            for gpu in streams:
                gpu.free_pooled_memory()


def _shares(demands: Sequence[Demand]) -> dict[int | None, float]:
    shares: dict[int | None, float] = collections.defaultdict(float)
    for demand in demands:
        shares[demand.card] += demand.share
    return shares

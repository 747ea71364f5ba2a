"""The ways to launch a batch on a card: which one to take, its layout, and what it compiles."""

from typing import Literal

from gpude._jit.consumers.cost import is_mostly_long_sums
from gpude.backends import source
from gpude.backends.compiled import Module, elementwise_modules
from gpude.backends.gpu.card import USUAL_BLOCK, Card
from gpude.backends.layout import Layout
from gpude.backends.spec import KernelSpec

LaunchPath = Literal["shared", "global", "elementwise", "block a point"]
PERSISTENT = ("shared", "global")

_STATIC_SHARED_BYTES = 1536  # More than gpu/team.cuh declares.
_LARGE_POPULATION = 4096
_FEW_POINTS = 16  # For each multiprocessor. With more, a thread for each point fills it better.
_LONGEST_LOCAL_TRIAL = 32
_ENOUGH_THREADS = 1024  # On a multiprocessor, to hide the latency of its instructions.


def gpu_pitch(dim: int) -> int:
    """The length of a row in memory. It is odd, so that a warp's rows lie in different banks."""
    return dim | 1


def has_local_trials(spec: KernelSpec) -> bool:
    """Whether a trial can stay with its thread: each has one, and no other thread reads it."""
    is_private = not (spec.method.reuses_trial_rows or spec.config.constraints)
    return (
        is_private and spec.method.size <= USUAL_BLOCK and spec.config.dim <= _LONGEST_LOCAL_TRIAL
    )


def staged_layout(spec: KernelSpec, size: int) -> Layout:
    """The layout of a run's hot arrays in shared memory."""
    return Layout(
        spec,
        gpu_pitch(spec.config.dim),
        size,
        without=["places", "trials"][: 1 + has_local_trials(spec)],
    )


def choose_path(spec: KernelSpec, runs: int, card: Card) -> LaunchPath:
    """Chooses the fastest way to launch a batch. All ways give the same results."""
    graph, size = spec.scorer.graph, spec.method.size
    if graph and runs * size <= _FEW_POINTS * card.multiprocessors and is_mostly_long_sums(graph):
        return "block a point"
    if not spec.scorer.fused or (size >= _LARGE_POPULATION and runs < card.multiprocessors):
        return "elementwise"
    fits = staged_layout(spec, size).bytes["hot"] + _STATIC_SHARED_BYTES <= card.shared_bytes
    return "shared" if fits else "global"


def fits_one_card(spec: KernelSpec, runs: int, card: Card) -> bool:
    """Whether each run has a multiprocessor to itself, so that more cards would gain nothing."""
    return runs <= card.multiprocessors and choose_path(spec, runs, card) in PERSISTENT


def shared_block(shared_bytes: int, card: Card) -> int:
    """The largest block. Where shared memory lets few blocks in, each has to bring more threads."""
    blocks = card.shared_bytes // (shared_bytes + _STATIC_SHARED_BYTES)
    return max(USUAL_BLOCK, _ENOUGH_THREADS // blocks)


def gpu_layout(spec: KernelSpec, path: LaunchPath) -> Layout:
    scratch = spec.method.fields.declared.keys() - spec.kept_fields
    return Layout(spec, gpu_pitch(spec.config.dim), without=scratch if path == "shared" else ())


def gpu_modules(spec: KernelSpec, path: LaunchPath, layout: Layout | None = None) -> list[Module]:
    """What a `CupyEngine` compiles for a launch path."""
    layout, in_shared = layout or gpu_layout(spec, path), path == "shared"
    if path not in PERSISTENT:
        return elementwise_modules(spec, layout, "gpu", path == "block a point")
    text = source.persistent(spec, layout, "gpu", in_shared, in_shared and has_local_trials(spec))
    return [Module(text, ("gpude_evolve",))]

"""Getting and giving back the memory of a `Run`."""

from fracepi.solver._abi import CONTOUR_MODES, MODES, NODES, TABLE_ROWS, Doubles, Job
from fracepi.solver._core.primitives import (
    doubles_at,
    integers_at,
    native,
    numba_type,
    pointer_to,
    reallocate,
    release,
)
from fracepi.solver._core.state import Buffer, Kernel, Run, State

BLOCK = NODES * NODES
# Bytes in one growing buffer: about a million blocks of a Newton matrix.
LARGEST_BUFFER = 2**30

_RUN_WORDS, _STATE_WORDS, _KERNEL_WORDS = (int(numba_type(kind).size) // 8 for kind in (Run, State, Kernel))
_run_at, _states_at, _kernels_at = pointer_to(Run), pointer_to(list[State]), pointer_to(list[Kernel])


@native
def run_of(job: Job) -> Run:
    return _run_at(job.workspace)


@native
def reserve(run: Run, buffer: Buffer, words: int) -> bool:
    """Make room for this many words in all, keeping the contents."""
    if words <= buffer.capacity:
        return True
    capacity = min(max(words, 2 * buffer.capacity), LARGEST_BUFFER // 8)
    address = reallocate(buffer.address, 8 * capacity) if words <= capacity else 0
    if address == 0:
        return False
    run.job[0].working_bytes += 8 * (capacity - buffer.capacity)
    buffer.address, buffer.capacity = address, capacity
    return True


@native
def _words(job: Job) -> int:
    """An upper bound on what `_divide` hands out."""
    modes = 2 * CONTOUR_MODES if job.general else MODES
    return (
        _RUN_WORDS
        + job.size * (_STATE_WORDS + modes + 8 * NODES + 10)
        + job.kernel_count * (_KERNEL_WORDS + MODES + 2 * BLOCK)
        + (2 * TABLE_ROWS + 1) * (CONTOUR_MODES if job.general else MODES)
        + job.rates.constant_count
        + job.outputs.constant_count
        + job.output_count * (NODES + 2)
        + 64 * NODES
    )


@native
def _take(arena: Buffer, words: int) -> int:
    """The next words of the arena, on a cache line."""
    address = (arena.address + 8 * arena.used + 63) // 64 * 64
    arena.used = (address - arena.address) // 8 + words
    return address


@native
def _doubles(arena: Buffer, count: int) -> Doubles:
    return doubles_at(_take(arena, count))


@native
def _divide(run: Run, job: Job, arena: Buffer) -> None:
    size, rows = job.size, job.size * NODES
    run.states = _states_at(_take(arena, size * _STATE_WORDS))
    run.kernels = _kernels_at(_take(arena, job.kernel_count * _KERNEL_WORDS))
    run.constants = _doubles(arena, job.rates.constant_count)
    for i in range(size):
        run.states[i].kernel = job.kernel_of[i]
        run.states[i].modes = _doubles(arena, 2 * CONTOUR_MODES if job.general else MODES)
    for k in range(job.kernel_count):
        kernel = run.kernels[k]
        kernel.weights = _doubles(arena, MODES)
        kernel.unit, kernel.local = _doubles(arena, BLOCK), _doubles(arena, BLOCK)

    memory, modes = run.memory, CONTOUR_MODES if job.general else MODES
    memory.rates, memory.scratch = _doubles(arena, modes), _doubles(arena, 2 * TABLE_ROWS * modes)
    memory.last_rates = _doubles(arena, rows)

    stage = run.stage
    stage.times, stage.history = _doubles(arena, NODES), _doubles(arena, rows)
    stage.y, stage.f, stage.terms = _doubles(arena, rows), _doubles(arena, rows), _doubles(arena, rows)
    stage.spare, stage.column = _doubles(arena, rows), _doubles(arena, rows)
    stage.first_rates = _doubles(arena, size)

    dense = run.dense
    dense.pivots = integers_at(_take(arena, size))
    dense.before, dense.reference = _doubles(arena, size), _doubles(arena, size)
    dense.scale, dense.point, dense.tangent = (
        _doubles(arena, size),
        _doubles(arena, size),
        _doubles(arena, size),
    )
    dense.probe, dense.trial, dense.work = _doubles(arena, size), _doubles(arena, size), _doubles(arena, size)

    watch = run.watch
    watch.constants = _doubles(arena, job.outputs.constant_count)
    watch.times, watch.y = _doubles(arena, NODES), _doubles(arena, rows)
    watch.values = _doubles(arena, job.output_count * NODES)
    watch.previous, watch.scale = _doubles(arena, job.output_count), _doubles(arena, job.output_count)


@native
def open_workspace(job: Job) -> bool:
    job.working_bytes = 8 * _words(job)
    job.workspace = reallocate(0, job.working_bytes)
    if job.workspace == 0:
        return False
    for word in range(_RUN_WORDS):
        integers_at(job.workspace)[word] = 0
    run = run_of(job)
    run.job, run.size = job, job.size  # type: ignore[assignment]  # a struct's address is a list of one
    arena = run.mesh  # borrowed while it is empty
    arena.address, arena.used = job.workspace, _RUN_WORDS
    _divide(run, job, arena)
    arena.address, arena.used = 0, 0
    return True


@native
def close_workspace(job: Job) -> None:
    if job.workspace == 0:
        return
    run = run_of(job)
    release(run.mesh.address)
    release(run.kept.address)
    release(run.blocks.index_store.address)
    release(run.blocks.pool.address)
    release(run.dense.store.address)
    release(job.workspace)
    job.workspace = 0

"""The one way in which threads share a few long rows.

The work on a row is a queue of *phases*. A phase is a kernel and a number of *tasks*, which may run
in any order or at once. Most often a task is one chunk of the row. The team runs the first phase of
every queue as one list of tasks, then the second of every queue, and so on. So the number of
launches does not grow with the number of rows, and no thread waits for another within a launch.

A phase of one task is the serial part between two others. It alone may add phases, with `then` and
`fork`. Once it has returned, all that it forked run side by side. Those that it added with `then`
follow, in order, and after them the phases that were waiting before.
"""

from typing import Any, NamedTuple

import numpy as np

from .._simd import Pointer, at, helper, inline, simd, span
from . import lazy
from .cpython import allocate, free
from .jobs import NO_WORDS, Kernel, Variant, count_words, flatten, invoke, type_of, unpack, words_of
from .memo import memoized
from .operation import FAILED, OUT_OF_MEMORY, Phases
from .team import share, threads_in

_NO_ROOM = simd.pointer(np.empty(0))


class Phase(NamedTuple):
    """The job of a phase's kernel, whose range counts tasks. Its `work` is the thread's own."""

    queue: Pointer
    room: Pointer  # scratch that the phases share, from the first to the last
    size: int  # of the room, in float64
    kernels: Pointer  # a slot for each kind of phase
    row: int
    argument: int  # for the phases' own use, such as the number of a group
    job: Any


# A queue lies on the heap: these words, and then its room. All but the counts are addresses.
_WAITING, _INSERT_AT, _RUNNING = range(3)  # its list of phases; a link in that; the one taken off
_NEXT_QUEUE, _PARENT, _FORKS = range(3, 6)  # it waits while any queue that it forked is left
_NEXT_DUE, _FIRST_TASK = range(6, 8)  # its place among the queues that take part in this launch
_FLAGS, _HELD, _THREADS, _QUEUE_WORDS = range(8, 12)
# So does each phase in its list: these words, and then those of its `Phase`.
_NEXT_PHASE, _KERNEL, _TASKS, _PHASE_WORDS = range(4)

_BROKEN = FAILED | OUT_OF_MEMORY  # after these, the later phases of a queue are skipped


def slots_of(job: Any, *kernels: Kernel) -> Pointer:
    """`Phase.kernels`, for jobs like this one."""
    return lazy.slots_on(Phase(NO_WORDS, _NO_ROOM, 0, NO_WORDS, 0, 0, job), *kernels)


@inline
def with_argument(phase: Phase, argument: int) -> Phase:
    return simd.replaced(phase, "argument", argument)


@inline
def then(phase: Phase, kind: int, tasks: int) -> None:
    """Add a phase with the kernel in slot `kind`."""
    _add(phase.queue, phase.kernels[kind], tasks, words_of(phase), count_words(phase))


@inline
def then_call(phase: Phase, kernels: Pointer, job: Any, argument: int, room: Pointer) -> None:
    """Add the first phase of another job, on its row 0. It gets the room from that place on."""
    size = phase.size - (simd.address(room, 0) - simd.address(phase.room, 0)) // 8
    then(Phase(phase.queue, room, size, kernels, 0, argument, job), 0, 1)


@inline
def fork(phase: Phase, kind: int, tasks: int, room: int) -> None:
    """As `then`, but on a new queue with that many float64 of room, which runs beside others."""
    _fork(phase.queue, phase.kernels[kind], tasks, words_of(phase), count_words(phase), room)


@inline
def hold(phase: Phase, place: int) -> None:
    """Have the queue free this memory when it ends. What it held before is freed now."""
    free(phase.queue[_HELD])
    phase.queue[_HELD] = place


@inline
def count_threads(phase: Phase) -> int:
    threads: int = phase.queue[_THREADS]
    return threads


class FewRows(NamedTuple):
    """The job of `run_rows`, which reads the first phase as bare words, and so serves every job."""

    team: Pointer
    run_tasks: Pointer  # its slot
    tasks: int
    room: int
    words: int  # in `first`
    first: Any = None


def few_rows(phases: Phases, job: Any, team: Pointer) -> FewRows:
    first = Phase(NO_WORDS, _NO_ROOM, 0, slots_of(job, *phases.kernels), 0, 0, job)
    words: list[Any] = []
    flatten(first, words)
    return FewRows(team, _run_tasks_slot(), phases.tasks, phases.room, len(words), first)


@memoized
def _run_tasks_slot() -> Pointer:
    return lazy.slots([Variant(run_tasks)])


_FEW_ROWS = type_of(FewRows(NO_WORDS, NO_WORDS, 0, 0, 0))
_FIRST_PHASE = FewRows._fields.index("first")
_QUEUE, _ROOM, _SIZE, _KERNELS, _ROW = range(5)  # the first words of any `Phase`


def run_rows(words: Pointer, start: int, stop: int, work: Pointer) -> int:
    """Fork a queue for each row, and run them. Fewer than two for each thread take room at once."""
    job, first = unpack(words, _FEW_ROWS), at(words, _FIRST_PHASE)
    root = simd.local(_QUEUE_WORDS, np.int64)
    root[_NEXT_QUEUE] = root[_FORKS] = root[_FLAGS] = 0
    root[_THREADS], kernel = threads_in(job.team), _at(first[_KERNELS])[0]
    for row in span(start, stop):
        first[_ROW] = row
        _fork(root, kernel, job.tasks, first, job.words, job.room)
        if row + 1 == stop or root[_FORKS] + 1 == 2 * root[_THREADS]:
            while root[_FORKS]:
                due, tasks = _take_phases(root)
                root[_FLAGS] |= share(job.team, job.run_tasks[0], due, tasks) if tasks else 0
    return int(root[_FLAGS])


def run_tasks(due: Pointer, start: int, stop: int, work: Pointer) -> int:
    """The queues that are due are linked from the one with the last tasks to that with task 0."""
    for task in span(start, stop):
        queue = due
        while queue[_FIRST_TASK] > task:
            queue = _at(queue[_NEXT_DUE])
        phase, k = _at(queue[_RUNNING]), task - queue[_FIRST_TASK]
        flags = invoke(phase[_KERNEL], at(phase, _PHASE_WORDS), k, k + 1, work)
        if flags:
            simd.fetch_or(at(queue, _FLAGS), flags)
    return 0


@inline
def _take_phases(root: Pointer) -> tuple[Pointer, int]:
    """Take each queue's next phase, or end it. Return the last that is due, and the tasks."""
    previous, due, tasks = root, root, 0
    while previous[_NEXT_QUEUE]:
        queue = _at(previous[_NEXT_QUEUE])
        free(queue[_RUNNING])
        queue[_RUNNING] = 0
        if not queue[_FORKS] and not queue[_WAITING]:
            previous[_NEXT_QUEUE] = queue[_NEXT_QUEUE]
            _end(queue)
            continue
        if not queue[_FORKS]:
            phase, queue[_RUNNING] = _at(queue[_WAITING]), queue[_WAITING]
            queue[_WAITING], queue[_INSERT_AT] = phase[_NEXT_PHASE], simd.address(queue, _WAITING)
            if not queue[_FLAGS] & _BROKEN:
                queue[_NEXT_DUE], queue[_FIRST_TASK] = simd.address(due, 0), tasks
                due, tasks = queue, tasks + phase[_TASKS]
        previous = queue
    return due, tasks


@inline
def _end(queue: Pointer) -> None:
    parent = _at(queue[_PARENT])
    parent[_FORKS], parent[_FLAGS] = parent[_FORKS] - 1, parent[_FLAGS] | queue[_FLAGS]
    free(queue[_HELD])
    free(simd.address(queue, 0))


@helper
def _add(queue: Pointer, kernel: int, tasks: int, words: Pointer, count: int) -> None:
    place = allocate(_PHASE_WORDS + count)
    if not place:
        queue[_FLAGS] |= OUT_OF_MEMORY
        return
    phase, link = _at(place), _at(queue[_INSERT_AT])
    phase[_NEXT_PHASE], phase[_KERNEL], phase[_TASKS] = link[0], kernel, tasks
    for k in span(count):
        phase[_PHASE_WORDS + k] = words[k]
    link[0], queue[_INSERT_AT] = place, simd.address(phase, _NEXT_PHASE)


@helper
def _fork(parent: Pointer, kernel: int, tasks: int, words: Pointer, count: int, room: int) -> None:
    """`words` are those of a `Phase`. They get the new queue and its room."""
    place = allocate(_QUEUE_WORDS + simd.LINE + room)
    if not place:
        parent[_FLAGS] |= OUT_OF_MEMORY
        return
    queue = _at(place)
    for k in span(_QUEUE_WORDS):
        queue[k] = 0
    queue[_INSERT_AT], queue[_THREADS] = simd.address(queue, _WAITING), parent[_THREADS]
    queue[_NEXT_QUEUE], queue[_PARENT] = parent[_NEXT_QUEUE], simd.address(parent, 0)
    parent[_NEXT_QUEUE], parent[_FORKS] = place, parent[_FORKS] + 1
    words[_QUEUE], words[_ROOM] = place, simd.address(simd.on_a_line(at(queue, _QUEUE_WORDS)), 0)
    words[_SIZE] = room
    _add(queue, kernel, tasks, words, count)


@inline
def _at(place: int) -> Pointer:
    return simd.view_as(place, np.int64)

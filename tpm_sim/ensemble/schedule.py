"""Tasks, and how long a graph of them takes on a number of cores."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Task:
    """One node of the graph. Of the tasks that are ready, the lowest ``rank`` runs first."""

    key: str
    kind: str
    label: str
    seconds: float
    rank: int = 0
    needs: Sequence[str] = ()
    call: Callable[[], object] = field(default=lambda: None, repr=False)


def critical_path(tasks: Sequence[Task]) -> float:
    """Return the seconds in the longest chain of tasks, which no number of cores can shorten."""
    return makespan(tasks, cores=len(tasks))


def makespan(tasks: Sequence[Task], cores: int) -> float:
    """Return the seconds that the tasks take if no core waits while one is ready. Needs not listed count as done."""
    position = {task.key: index for index, task in enumerate(tasks)}
    followers: dict[int, list[int]] = defaultdict(list)
    unmet = [0] * len(tasks)
    for index, task in enumerate(tasks):
        for need in position.keys() & set(task.needs):
            followers[position[need]].append(index)
            unmet[index] += 1
    ready = sorted((task.rank, index) for index, task in enumerate(tasks) if not unmet[index])
    running: list[tuple[float, int]] = []
    now = 0.0
    while ready or running:
        while ready and len(running) < cores:
            _, index = heapq.heappop(ready)
            heapq.heappush(running, (now + tasks[index].seconds, index))
        now, finished = heapq.heappop(running)
        for index in followers[finished]:
            unmet[index] -= 1
            if not unmet[index]:
                heapq.heappush(ready, (tasks[index].rank, index))
    return now

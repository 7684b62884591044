"""What ``trace`` and ``rentals`` share: settings, and working through periods with only a few in memory at a time."""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Protocol, TypeVar

from tpm_sim.clusters.choice import ClusterChoice
from tpm_sim.clusters.connect import connect
from tpm_sim.errors import InputError
from tpm_sim.files.documents import Overrides, read_document
from tpm_sim.files.reading import Model
from tpm_sim.files.text import garbled, two_spellings
from tpm_sim.network.spellings import Spellings, period_key

SMALL_BYTES = 40_000_000
"""Input that takes less time to work through than a cluster takes to start."""
TASKS_PER_THREAD = 2
YAML_SUFFIXES = (".yaml", ".yml")


class Batch(Protocol):
    """Periods that a worker can read for itself."""

    @property
    def size(self) -> int:
        """How many bytes there are to read."""


AnyBatch = TypeVar("AnyBatch", bound=Batch)
Result = TypeVar("Result")


def flows_and_settings(path: str | Path, file: str | Path | None) -> tuple[str | Path, str | Path | None]:
    """Return the folder of flows and its settings file, either of which ``path`` may be."""
    if not (Path(path).suffix.lower() in YAML_SUFFIXES and Path(path).is_file()):
        return path, file
    if file is not None and Path(file).resolve() != Path(path).resolve():
        raise InputError(f"{path} and {file} are both settings; give the folder of flows in place of the first")
    return Path(path).parent, path


def load_settings(
    model: type[Model], folder: str | Path, command: str, file: str | Path | None, overrides: Overrides
) -> Model:
    """Return the settings in ``file``, else in the folder's YAML file named after the command, else the defaults."""
    usual = (Path(folder, command + suffix) for suffix in YAML_SUFFIXES)
    settings, reading = read_document(file or next(filter(Path.is_file, usual), model()), model, overrides, {})
    if reading.problems:
        raise InputError(dict.fromkeys(reading.problems))
    return settings


def stream(
    job: Callable[[AnyBatch], Result],
    batches: Iterator[AnyBatch],
    where: ClusterChoice,
) -> Iterator[Result]:
    """Yield each batch's result, in order, so that every cluster adds up the same numbers in the same way."""
    first, size = [], 0
    for batch in batches:
        first.append(batch)
        if (size := size + batch.size) > SMALL_BYTES:
            break
    if size <= SMALL_BYTES and where.is_default:
        yield from map(job, first)
        return
    with connect(where) as client:
        sent_once = client.submit(_same, job)
        running: deque = deque()
        for batch in chain(first, batches):
            running.append(client.submit(_run, sent_once, batch, pure=False))
            while len(running) > TASKS_PER_THREAD * max(sum(client.nthreads().values()), 1):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def _same(job: Callable) -> Callable:
    return job


def _run(job: Callable[[AnyBatch], Result], batch: AnyBatch) -> Result:
    return job(batch)


def check_new_periods(seen: dict[Hashable, str], periods: Iterable[str], source: str) -> None:
    """Record which file holds each period, and refuse one that would be counted twice."""
    for period in periods:
        if (key := _key(period)) in seen:
            raise InputError(
                f'{source}: period "{period}" is also in {seen[key]}; keep one solve of each period, and give '
                "different periods different names"
            )
        seen[key] = source


def _key(period: str) -> Hashable:
    """vSPD's periods are a date and time, and then a trading period."""
    time, _, number = period.upper().partition(" TP")
    return period_key(time), number


def check_spellings(names: Spellings) -> None:
    """Refuse a name that is garbled in the settings or in one of the files, and so would be two."""
    by_kind = defaultdict(list)
    for (kind, _), name in names.first.items():
        by_kind[kind].append(name)
    if problems := [two_spellings(*pair, kind) for kind, own in by_kind.items() for pair in garbled(own)]:
        raise InputError(problems)

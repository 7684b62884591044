"""The record that a driver keeps of itself, from which anyone can tell whether it is alive, on any storage.

The same record is a folder's lock, the ``progress.json`` of a simulation, and the ``job/driver.json`` of a whole job.
"""

import hashlib
import os
import re
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self, TypeVar

import psutil
import tenacity
from pydantic import AliasChoices, BaseModel, Field, ValidationError

from tpm_sim.clusters.schema import Cluster
from tpm_sim.errors import InputError, TpmSimError
from tpm_sim.files.folder import Folder, in_threads

LOCK, PROGRESS, JOB = ".lock-", "progress.json", "job"
DRIVER, SUBMISSION = f"{JOB}/driver.json", f"{JOB}/submission.json"
DRIVER_LOG, SPARE_LOGS = "driver.log", "tpm-sim-logs"
ENDINGS = ("finished", "failed", "interrupted")

HEARTBEAT_SECONDS = 2.0
SILENCE_SECONDS = 120.0
"""A driver whose heartbeat is older than this is reported dead, allowing for clocks that differ and slow storage."""
WATCH_SECONDS = 30.0
"""How long the lock of a driver on another machine is watched for a heartbeat, before it is cleared."""
STALE_SECONDS = 600.0
"""A lock whose heartbeat is this old needs no watching, even if the two machines' clocks disagree."""
STOP_SECONDS = 60.0
"""How long a driver gets to stop in good order."""

Record = TypeVar("Record", bound=BaseModel)


class Driver(BaseModel):
    """A driver's account of itself. Times are seconds since 1970."""

    state: str = "starting"
    tasks_done: int = 0
    tasks_total: int = 0
    seconds_left: int | None = None
    workers: int = 0
    failures: list[str] = []
    started: float = Field(validation_alias=AliasChoices("started", "born"))  # as stored locks have it
    heartbeat: float
    host: str
    pid: int
    machine: str | None = None

    @classmethod
    def this_process(cls) -> Self:
        """Return the record of a driver that starts here and now."""
        now = time.time()
        return cls(started=now, heartbeat=now, host=socket.gethostname(), pid=os.getpid(), machine=_machine())

    @property
    def is_here(self) -> bool:
        """Whether its process number means something on this machine."""
        return self.machine == _machine() if self.machine else self.host == socket.gethostname()

    @property
    def is_silent(self) -> bool:
        """Whether the heartbeat has stopped."""
        return time.time() - self.heartbeat > SILENCE_SECONDS

    def is_alive(self) -> bool:
        """Return whether it is still at work: by its process if that is here, and otherwise by its heartbeat."""
        return self.state not in ENDINGS and (self.process() is not None if self.is_here else not self.is_silent)

    def process(self) -> psutil.Process | None:
        """Return its process, and not a later one that has its number. Only its own machine can tell."""
        if not self.is_here:
            raise TpmSimError(f"the driver was started on {self.host}; run this there")
        with suppress(psutil.Error):
            if not _has_ended(self.pid) and (found := psutil.Process(self.pid)).create_time() < self.started + 2:
                return found
        return None

    def stop(self) -> bool:
        """Interrupt it, kill whatever is left of it and of its workers, and return whether it was there."""
        if (driver := self.process()) is None:
            return False
        family = {driver}

        def has_ended() -> bool:
            family.update(driver.children(recursive=True))
            return _has_ended(self.pid)

        try:
            with suppress(psutil.NoSuchProcess):
                family.update(driver.children(recursive=True))
                driver.terminate()
                wait_for(has_ended, STOP_SECONDS, pause=0.1)
        except psutil.AccessDenied:
            raise TpmSimError(f"process {self.pid} is another user's; ask them to cancel it") from None
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        return True


class Submission(BaseModel):
    """The latest job that was started for a folder."""

    name: str
    job: str
    host: str
    log: str
    cluster: Cluster = Field(discriminator="kind")
    earlier_start: float | None  # of the progress that was there already, which is not this job's
    time: float = 0  # by which the job had been started
    cancelled: bool = False


def read_record(folder: Folder, name: str, model: type[Record]) -> Record | None:
    """Return a record, or None if it is missing or damaged."""
    try:
        return model.model_validate_json(folder.read(name) or b"")
    except ValidationError:
        return None


def write_record(folder: Folder, name: str, record: BaseModel) -> None:
    """Replace a record."""
    folder.write(name, record.model_dump_json(indent=2).encode())


@contextmanager
def recorded(folder: Folder, name: str) -> Iterator[Driver]:
    """Yield this driver's record, and keep it in a file, with how the block ended. A batch system soon forgets that."""
    driver = Driver.this_process()
    with _heartbeat(driver, [folder], name):
        try:
            yield driver
            driver.state = "finished"
        except KeyboardInterrupt:
            driver.state = "interrupted"
            raise
        except Exception as error:
            driver.state, driver.failures = "failed", [str(error) or repr(error)]
            raise


@contextmanager
def locked(folders: Sequence[Folder]) -> Iterator[str]:
    """Hold the folders against other drivers, and yield the name of the lock file in each.

    A driver writes a lock file of its own, and only then looks for others', so of two that start together at least one
    sees the other. That needs no atomic operation, which object stores and network file systems do not all have.
    """
    name = f"{LOCK}{uuid.uuid4().hex}"
    with _lock(folders, name):
        yield name


@tenacity.retry(  # the other driver may only be starting too, and give way
    retry=tenacity.retry_if_exception_type(InputError),
    stop=tenacity.stop_after_attempt(3),
    wait=tenacity.wait_random(0, 0.5),
    reraise=True,
)
def _lock(folders: Sequence[Folder], name: str) -> ExitStack:
    def release() -> None:
        with suppress(TpmSimError):  # a lock that is left behind blocks nobody once this process has ended
            in_threads(lambda folder: folder.remove([name]), folders)

    with ExitStack() as held:
        held.callback(release)
        held.enter_context(_heartbeat(Driver.this_process(), folders, name))
        in_threads(lambda folder: _refuse_if_held(folder, name), folders)
        return held.pop_all()


def _refuse_if_held(folder: Folder, own_name: str) -> None:
    """Raise an error if a live driver has a lock in the folder, and clear away those of dead ones."""
    for name in folder.names():
        if name.startswith(LOCK) and name != own_name:
            if (holder := read_record(folder, name, Driver)) and _holds(holder, folder, name):
                raise InputError(
                    f"{folder} is in use by another run (process {holder.pid} on {holder.host}); "
                    "wait for it, stop it, or choose another folder"
                )
            if holder or re.fullmatch(rf"{LOCK}[0-9a-f]{{32}}", name):  # any other file is the user's
                folder.remove([name])


def _holds(holder: Driver, folder: Folder, name: str) -> bool:
    """To clear a lock takes more proof than to report a driver dead, so in any doubt its heartbeat is watched."""
    if holder.is_here and (holder.is_alive() or _has_ended(holder.pid)):
        return holder.is_alive()
    if time.time() - holder.heartbeat > STALE_SECONDS:
        return False
    changed = wait_for(lambda: read_record(folder, name, Driver) != holder, WATCH_SECONDS, pause=0.25)
    return changed and folder.read(name) is not None


@contextmanager
def _heartbeat(driver: Driver, folders: Sequence[Folder], name: str) -> Iterator[None]:
    """Write a record now, regularly whatever the main thread is waiting for, and as the block ends."""
    ended = threading.Event()

    def save() -> None:
        driver.heartbeat = time.time()
        in_threads(lambda folder: write_record(folder, name, driver), folders)

    def repeat() -> None:
        is_last = False
        while not is_last:
            is_last = ended.wait(HEARTBEAT_SECONDS)
            with suppress(TpmSimError):  # failing storage must not hide the error that it causes in the block
                save()

    save()
    thread = threading.Thread(target=repeat, name="heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def wait_for(condition: Callable[[], bool], seconds: float, pause: float) -> bool:
    """Ask until a condition holds, and return whether it did so in time."""
    return tenacity.Retrying(
        retry=tenacity.retry_if_result(lambda holds: not holds),
        stop=tenacity.stop_after_delay(seconds),
        wait=tenacity.wait_fixed(pause),
        retry_error_callback=lambda _: False,
    )(condition)


def _has_ended(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def _machine() -> str:
    """Name the place in which this process's number means something. Containers on one host each have their own."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()} {namespace.readlink() if namespace.is_symlink() else ''}"


def job_name(home: Folder) -> str:
    """Return the name of a folder's driver job. It follows from the folder, so nothing has to remember it."""
    place = str(Path(home.url).resolve()) if home.is_local else home.url
    return f"tpm{hashlib.sha256(place.encode(errors='surrogateescape')).hexdigest()[:10]}"


def worker_job_name(home: Folder) -> str:
    """Return the name that a folder's worker jobs share. It has the 15 characters that every PBS allows."""
    return f"{job_name(home)}-w"


def log_folder(home: Folder, chosen: str | None) -> Path:
    """Return where jobs start and write their logs, which cannot be in object storage."""
    if chosen is None and home.is_local:
        folder = Path(home.url, "logs")
    else:
        folder = Path(chosen or SPARE_LOGS, job_name(home)).absolute()
    if any(character in str(folder) + home.url for character in "\r\n"):
        raise InputError(f"{home.url!r}: a job script cannot hold a path with a line break; choose another folder")
    return folder


def quoted_log(log: Path, lines: int = 5) -> str:
    """Return the end of a log, as the end of a message."""
    with suppress(OSError), log.open("rb") as file:
        file.seek(max(log.stat().st_size - 4000, 0))
        if last := file.read().decode(errors="replace").strip().splitlines()[-lines:]:
            return "\n  ".join([f"{log} ends:", *last])
    return f"it wrote nothing to {log}"

"""A folder of many small files, on a disk or in object storage."""

import os
import shutil
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import fsspec
from fsspec import AbstractFileSystem
from tenacity import RetryError, Retrying, retry_if_exception, stop_after_attempt

from tpm_sim.errors import InputError, TpmSimError

RETRY_SECONDS = (0.2, 1.0)
"""Pauses before the second and third attempts to use storage."""
ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
STAGED = ".tpm-sim-staged"
"""Where files wait until they replace others together."""
FEW_FILES = 200
"""On a disk, threads cost more than they save for fewer than this."""
_DISK = fsspec.filesystem("file")

Checksum = tuple[int, int]
"""A file's size in bytes, and its CRC-32."""

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def checksum(content: bytes) -> Checksum:
    """Return what is recorded about a file so that damage to it shows."""
    return len(content), zlib.crc32(content)


def in_threads(function: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
    """Map a function that spends its time waiting."""
    with ThreadPoolExecutor(8) as pool:
        return list(pool.map(function, items))


def retried(action: Callable[[], Answer], failure: str) -> Answer:
    """Use storage, and try again if it fails. On NFS, reading a file while another node replaces it does (ESTALE)."""
    attempts = Retrying(
        # Each kind of storage has its own errors, which need not be OSErrors.
        retry=retry_if_exception(lambda error: isinstance(error, Exception) and not isinstance(error, InputError)),
        stop=stop_after_attempt(len(RETRY_SECONDS) + 1),
        wait=lambda state: (*RETRY_SECONDS, 0)[state.attempt_number - 1],
    )
    try:
        return attempts(action)
    except RetryError as failed:
        error = failed.last_attempt.exception()
    # Not inside the clause above, whose error holds a lock and so could not be sent from a worker to the driver.
    raise TpmSimError(f"{failure}: {' '.join(str(error).split()) or type(error).__name__}") from error


def locate(url: str) -> tuple[AbstractFileSystem, str]:
    """Return the file system of a path or URL, and the path in it."""
    if "://" not in url:
        return _DISK, Path(url).as_posix()
    # The files are small. To read one in parallel parts, s3fs would first ask its size, which doubles the requests.
    options = {"max_concurrency": 1} if url.startswith("s3://") else {}
    try:
        return fsspec.url_to_fs(url, use_listings_cache=False, **options)  # other processes write here too
    except (ImportError, ValueError) as error:
        raise InputError(f'{url}: cannot be opened: {error}; for s3://, run pip install "tpm-sim[s3]"') from None


def write_bytes(content: bytes | Iterable[bytes], url: str) -> None:
    """Make one attempt to write a file, and its folder if need be. It appears whole or not at all."""
    system, name = locate(url)
    if "file" in system.protocol:
        with _in_one_step(Path(name)) as partial, partial.open("wb") as file:
            file.writelines([content] if isinstance(content, bytes) else content)
    elif isinstance(content, bytes):
        system.pipe_file(name, content)  # an object store shows an object only when it is whole
    else:
        with system.transaction, system.open(name, "wb") as file:
            file.writelines(content)


@contextmanager
def _in_one_step(path: Path, workshop: Path | None = None) -> Iterator[Path]:
    """Yield a spare name, beside ``path`` or in ``workshop``. What is made there then takes the path's place."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = (workshop or path.parent) / f".{uuid.uuid4().hex}.partial"
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)  # also, renaming a file over another link to itself leaves both


@dataclass(frozen=True)
class Folder:
    """An absolute path or a URL. It means the same place in any process that can reach it."""

    url: str

    @classmethod
    def at(cls, place: "str | Path | Folder") -> "Folder":
        """Return the folder at a path, which may be relative, or at a URL."""
        text = str(place).removeprefix("file://")
        return cls(text.rstrip("/") if "://" in text else str(Path(text).expanduser().absolute()))

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.url}/{name}")

    @property
    def is_local(self) -> bool:
        """Whether it is on a file system that this machine has mounted."""
        return "://" not in self.url

    def each(self, function: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
        """Map a function that waits on this storage. An object store answers each request slowly, but many at once."""
        items = list(items)
        return list(map(function, items)) if self.is_local and len(items) < FEW_FILES else in_threads(function, items)

    def read(self, name: str) -> bytes | None:
        """Return a file's content, or None if there is no such file."""
        return self._use(name, _read_from_disk if self.is_local else lambda system, path: system.cat_file(path))

    def read_intact(self, name: str, expected: Checksum) -> bytes | None:
        """Return a file's content, or None if it is missing or has changed."""
        content = self.read(name)
        return content if content is not None and checksum(content) == tuple(expected) else None

    def write(self, name: str, content: bytes) -> None:
        """Replace a file in one step, trying again if the storage fails."""
        url = f"{self.url}/{name}"
        retried(lambda: write_bytes(content, url), f"could not write {url}")

    def link(self, name: str, source: "Folder", source_name: str) -> bool:
        """Make a file share another's disk space, and return whether the storage allowed it."""
        if not (self.is_local and source.is_local):
            return False
        try:
            with _in_one_step(Path(self.url, name)) as partial:
                os.link(Path(source.url, source_name), partial)
        except OSError:
            return False
        return True

    @contextmanager
    def replacing(self) -> Iterator["Folder"]:
        """Yield an empty folder. The files written there then replace this one's of the same names: all, or none.

        Object storage cannot do that in one step. There, a process that is killed leaves some files missing, never old
        beside new, and ``finish_replacing`` puts the rest in place.
        """
        self.finish_replacing()
        self._clear_staged()
        token = uuid.uuid4().hex
        staged = self / STAGED / token
        staged.write(".begun", b"")
        try:
            yield staged
        except Exception:
            self._clear_staged()
            raise
        if staged.read(".begun") is None:
            raise TpmSimError(f"another command wrote to {self} at the same time; run this one again")
        names = [name for name in staged.names() if not name.startswith(".")]
        if not (self.is_local and retried(lambda: self._switch(token, names), f"could not write to {self}")):
            self.write(f"{STAGED}/ready", token.encode())
            self.remove(names)
            self._copy_staged(token)
        self._clear_staged()

    def finish_replacing(self) -> None:
        """Complete a ``replacing`` that was cut short after it had begun to remove the old files."""
        if token := self.read(f"{STAGED}/ready"):
            self._copy_staged(token.decode())

    def _copy_staged(self, token: str) -> None:
        staged = self / STAGED / token
        for name in staged.names():
            if not name.startswith(".") and (content := staged.read(name)) is not None:
                self.write(name, content)
        self.remove([f"{STAGED}/ready"])

    def _switch(self, token: str, names: list[str]) -> bool:
        """Replace files in one step, and return whether the disk has the symbolic links that this takes.

        Each file becomes a link to a copy of itself, through one link to their folder. That one is then moved.
        """
        home, old = Path(self.url), self / STAGED / f"{token}-old"

        def point(link: Path, target: str) -> None:
            with _in_one_step(link, home / STAGED) as partial:
                partial.symlink_to(target)

        for name in names:
            if (content := self.read(name)) is not None:
                old.write(name, content)
        try:
            point(home / STAGED / "current", f"{token}-old")
        except OSError:
            return False
        for name in names:
            point(home / name, f"{STAGED}/current/{name}")
        point(home / STAGED / "current", token)
        return True

    def _clear_staged(self) -> None:
        """Turn the links that ``_switch`` made back into files, and delete whatever is staged."""
        if not self.is_local:
            (self / STAGED).remove((self / STAGED).sizes())
        elif Path(self.url, STAGED).exists():
            for path in Path(self.url).iterdir():
                if path.is_symlink() and path.readlink().parts[0] == STAGED:
                    path.resolve().replace(path) if path.exists() else path.unlink()
            shutil.rmtree(Path(self.url, STAGED), ignore_errors=True)

    def names(self) -> list[str]:
        """Return the names of the files and folders directly inside."""
        paths = self._use("", lambda system, path: system.ls(path, detail=False)) or []
        return sorted(path.rstrip("/").rpartition("/")[2] for path in paths)

    def sizes(self) -> dict[str, int]:
        """Return the size in bytes of every file at any depth, by its path from here."""

        def measure(system: AbstractFileSystem, path: str) -> dict[str, int]:
            found = _find_on_disk(system, path) if self.is_local else system.find(path, detail=True)
            return {name[len(path) + 1 :]: info["size"] for name, info in found.items() if name.startswith(f"{path}/")}

        return self._use("", measure) or {}

    def remove(self, names: Iterable[str]) -> None:
        """Delete files, whether or not they are still there."""
        self.each(lambda name: self._use(name, lambda system, path: system.rm_file(path)), names)

    def _use(self, name: str, action: Callable[[AbstractFileSystem, str], Answer]) -> Answer | None:
        """Act on a path in its file system, trying again if the storage fails. Return None if nothing is there."""
        url = f"{self.url}/{name}" if name else self.url

        def attempt() -> Answer | None:
            with suppress(*ABSENT):
                return action(*locate(url))
            return None

        return retried(attempt, f"could not use {url}")


def _read_from_disk(system: AbstractFileSystem, path: str) -> bytes:
    try:
        return system.cat_file(path)
    except FileNotFoundError:
        # NFS remembers for up to a minute that a file was not there. Opening its folder makes it ask the server again.
        with suppress(PermissionError):
            os.scandir(Path(path).parent).close()
        return system.cat_file(path)


def _find_on_disk(system: AbstractFileSystem, path: str) -> dict[str, dict[str, Any]]:
    """Return what fsspec's ``find`` does, except that a folder that cannot be read is an error, and not empty."""
    found: dict[str, dict[str, Any]] = {}
    with suppress(*ABSENT):
        for info in system.ls(path, detail=True):
            found |= _find_on_disk(system, info["name"]) if info["type"] == "directory" else {info["name"]: info}
    return dict(sorted(found.items()))

"""Where a store's files live: in memory, in a folder or in a bucket."""

import contextlib
import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from dfp.engine.store.locks import Lease, file_lock, supports_locks
from dfp.errors import DfpError, InputError, RunError

PARTIAL = ".partial"  # ends the name of a file that is still being written
REQUESTS_AT_ONCE = 16  # to a bucket, whose latency would otherwise add up


@contextlib.contextmanager
def storage_errors(name: str) -> Iterator[None]:
    """Turn the faults of a disk or a bucket into messages."""
    try:
        yield
    except DfpError:
        raise
    except Exception as error:
        if not isinstance(error, OSError) and not type(error).__module__.startswith(("botocore", "aiohttp")):
            raise
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space" if full else "Mend that"
        cause = getattr(error, "strerror", None) or error
        raise RunError(f"cannot use {name}: {cause}. {remedy} and run the same command to resume.") from error


class Location:
    """A store in memory. Subclasses put it on a disk or in a bucket. Keys are paths with forward slashes."""

    name = "memory"
    is_remote = False  # a request costs more than many bytes do
    lease: Lease | None = None

    def __init__(self) -> None:
        self._memory: dict[str, bytes] = {}

    def read(self, key: str, start: int = 0, stop: int | None = None) -> bytes | None:
        """None if there is no such file, and fewer bytes if it is too short."""
        data = self._memory.get(key)
        return None if data is None else data[start:stop]

    def write(self, key: str, parts: Sequence[bytes]) -> None:
        """Write one file, whole or not at all. Once this returns, it survives a power cut."""
        self._memory[key] = b"".join(parts)

    def put(self, files: dict[str, bytes]) -> None:
        """Write many files quickly, with neither of those promises."""
        self._memory.update(files)

    def listing(self, folder: str = "") -> dict[str, int | None]:
        """The size of each file in `folder`, and None for each folder in it."""
        prefix = f"{folder}/" if folder else ""
        inside = {key[len(prefix) :]: data for key, data in self._memory.copy().items() if key.startswith(prefix)}
        return {key.partition("/")[0]: None if "/" in key else len(data) for key, data in inside.items()}

    def folders(self, folder: str = "") -> list[str]:
        return sorted(name for name, size in self.listing(folder).items() if size is None)

    def files(self, folder: str = "") -> Iterator[str]:
        """The keys of the files in `folder`, at any depth."""
        for name, size in self.listing(folder).items():
            key = f"{folder}/{name}".lstrip("/")
            if size is None:
                yield from self.files(key)
            else:
                yield key

    def remove(self, key: str) -> None:
        """Delete a file or a folder, if it is there."""
        for name in list(self._memory):
            if name == key or name.startswith(f"{key}/"):
                del self._memory[name]

    def is_empty(self) -> bool:
        return True

    def locked(self) -> contextlib.AbstractContextManager[None]:
        """Keep a second run out."""
        return contextlib.nullcontext()

    def confirm_lock(self) -> None:
        if self.lease is not None and self.lease.lost:
            raise RunError(f"another run has taken over {self.name}, so this one stops")


def _sync_folder(folder: Path) -> None:
    # Windows and some network file systems cannot, and make a rename lasting by themselves.
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _sync_folder(folder.parent)


class Folder(Location):
    def __init__(self, path: Path) -> None:
        self.name, self.path = str(path), path.expanduser().resolve()

    def read(self, key: str, start: int = 0, stop: int | None = None) -> bytes | None:
        try:
            with (self.path / key).open("rb") as file:
                file.seek(start)
                return file.read(-1 if stop is None else stop - start)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, parts: Sequence[bytes]) -> None:
        path = self.path / key
        draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}{PARTIAL}")
        _make_folder(path.parent)
        try:
            with draft.open("wb") as file:
                file.writelines(parts)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        _sync_folder(path.parent)

    def put(self, files: dict[str, bytes]) -> None:
        for key, data in files.items():
            (self.path / key).parent.mkdir(parents=True, exist_ok=True)
            (self.path / key).write_bytes(data)

    def listing(self, folder: str = "") -> dict[str, int | None]:
        sizes: dict[str, int | None] = {}
        with contextlib.suppress(FileNotFoundError, NotADirectoryError), os.scandir(self.path / folder) as entries:
            for entry in entries:
                try:
                    sizes[entry.name] = None if entry.is_dir() else entry.stat().st_size
                except FileNotFoundError:  # a run has just removed it, as reading it will show
                    sizes[entry.name] = 0
        return sizes

    def remove(self, key: str) -> None:
        if (path := self.path / key).is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    def is_empty(self) -> bool:
        # A run killed during its very first write leaves that file's draft and nothing else.
        return not self.path.exists() or (
            self.path.is_dir() and all(entry.match(f"zarr.*{PARTIAL}") for entry in self.path.iterdir())
        )

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        beside = self.path.with_name(f".{self.path.name}.lock")
        try:
            _make_folder(beside.parent)
            has_locks = supports_locks(beside)
        except OSError as error:
            raise InputError(f"cannot write beside {self.name}: {error.strerror}; choose another --out") from None
        if not has_locks:
            self.lease = Lease(self.name, _LeaseFile(beside.with_suffix(".lease")))
        with file_lock(self.name, beside) if self.lease is None else self.lease.held():
            yield


class _LeaseFile:
    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self) -> bytes:
        return self.path.read_bytes()

    def write(self, data: bytes, is_new: bool) -> None:
        with self.path.open("xb" if is_new else "r+b") as file:  # in place, so that it is never seen empty
            file.write(data)

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)


class Bucket(Location):
    """S3, with credentials and endpoint from the usual AWS variables and files. Only the client uses them.

    Names are literal. s3fs takes them as patterns in `rm`, `cat`, `copy`, `get` and `put`, so those are never called.
    """

    is_remote = True

    def __init__(self, url: str) -> None:
        try:
            import s3fs
        except ImportError:
            raise InputError("stores on S3 need the s3 extra: pip install '.[s3]' in dfp's folder") from None
        self.name = url.rstrip("/")
        self.s3 = s3fs.S3FileSystem(use_listings_cache=False, skip_instance_cache=True)

    def read(self, key: str, start: int = 0, stop: int | None = None) -> bytes | None:
        try:
            return self.s3.cat_file(f"{self.name}/{key}", start=start or None, end=stop)
        except FileNotFoundError:
            return None
        except OSError as error:
            if error.errno == errno.EINVAL and (start or stop):  # the range lies beyond the end
                return b""
            raise

    def write(self, key: str, parts: Sequence[bytes]) -> None:
        self.s3.pipe_file(f"{self.name}/{key}", b"".join(parts))

    def put(self, files: dict[str, bytes]) -> None:
        self.s3.pipe({f"{self.name}/{key}": data for key, data in files.items()})

    def listing(self, folder: str = "") -> dict[str, int | None]:
        try:
            entries = self.s3.ls(f"{self.name}/{folder}".rstrip("/"), detail=True)
        except FileNotFoundError:
            return {}
        sizes = {item["name"].rpartition("/")[2]: item["size"] if item["type"] == "file" else None for item in entries}
        sizes.pop("", None)  # the object that some programs make to stand for the folder itself
        return sizes

    def remove(self, key: str) -> None:
        with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
            list(pool.map(self.s3.rm_file, self.s3.find(f"{self.name}/{key}")))

    def is_empty(self) -> bool:
        return not self.listing()

    def locked(self) -> contextlib.AbstractContextManager[None]:
        self.lease = Lease(self.name, _LeaseObject(self))
        return self.lease.held()


class _LeaseObject:
    def __init__(self, bucket: Bucket) -> None:
        self.s3, self.url = bucket.s3, f"{bucket.name}.lock"

    def read(self) -> bytes:
        return self.s3.cat_file(self.url)

    def write(self, data: bytes, is_new: bool) -> None:
        self.s3.pipe_file(self.url, data, mode="create" if is_new else "overwrite")

    def remove(self) -> None:
        self.s3.rm_file(self.url)


def locate(target: str | os.PathLike[str] | None) -> Location:
    if target is None:
        return Location()
    text = os.fspath(target)
    if "://" not in text:
        return Folder(Path(text))
    if "@" in text or re.search(r"\?.*=", text):  # the address is not repeated: it may hold a secret
        raise InputError("a store's address must not hold credentials or options; use the AWS_* variables")
    # s3fs would write s3://bucket//a.zarr under that name, but list and delete s3://bucket/a.zarr.
    if not re.match(r"s3://[^/]+/[^/]", text):
        raise InputError(f"{text}: a store is a folder, or s3://bucket/name.zarr")
    return Bucket(text)

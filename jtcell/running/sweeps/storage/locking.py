"""One writer at a time in a folder, on any file system, and never a lock that outlives its writer.

`flock` ends with its process, but some file systems lack it and others keep it to one machine. So a writer
also keeps a lease: a file that names it, and that it touches every few seconds. The filelock package's
fallback is a file too, but one that another machine never breaks.
"""

import contextlib
import json
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

from jtcell.core.support.checks import InputError
from jtcell.core.support.files import writing

_LOCK, _LEASE = ".lock", ".lease"
_HEARTBEAT = 1.0  # seconds between touches of the lease
_SILENCE = 20.0  # seconds without a touch, after which the writer is taken for dead
_LONG_AGO = 600.0  # seconds; a lease this old is not watched at all, even if the clocks differ by minutes


@contextlib.contextmanager
def sole_writer(folder: Path) -> Iterator[Callable[[], None]]:
    """Create the folder and lock it. Yield a function that raises if another writer has taken it over."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and a sweep needs a folder.")
    lease, ended = folder / _LEASE, threading.Event()

    def is_ours() -> bool:
        return _holder(lease) == holder

    def check() -> None:
        if _holder(lease) not in (holder, {}):
            raise OSError(f"another sweep took over {folder} while this one was suspended.")

    def beat() -> None:
        while not ended.wait(_HEARTBEAT):
            with contextlib.suppress(OSError):
                if is_ours():
                    os.utime(lease)

    with contextlib.ExitStack() as stack:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            locked = _flock(stack.enter_context((folder / _LOCK).open("ab")).fileno(), folder)
            holder = {"machine": _machine(), "process": os.getpid(), "locked": locked, "id": uuid.uuid4().hex}
            _take(lease, holder)
        threading.Thread(target=beat, daemon=True).start()
        try:
            yield check
        finally:
            ended.set()
            with contextlib.suppress(OSError):
                if is_ours():
                    lease.unlink()


def _flock(descriptor: int, folder: Path) -> bool:
    """Whether the file system has such locks."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise _busy(folder) from None
    except OSError:  # ENOSYS, ENOLCK or ENOTSUP, as on Lustre, on NFS without its lock service, or on FUSE
        return False
    return True


def _take(lease: Path, holder: dict[str, object]) -> None:
    if lease.exists():
        earlier = _holder(lease)
        if not _has_ended(earlier, holder) and _is_renewed(lease):
            raise _busy(lease.parent)
        lease.unlink(missing_ok=True)
    try:
        with lease.open("x") as file:
            json.dump(holder, file)
    except FileExistsError:
        raise _busy(lease.parent) from None


def _has_ended(earlier: dict[str, object], holder: dict[str, object]) -> bool:
    """Whether that is certain, which it can be only on this machine."""
    if earlier.get("machine") != holder["machine"] or sys.platform == "win32":
        return False
    if earlier.get("locked") and holder["locked"]:
        return True
    try:
        os.kill(int(str(earlier.get("process"))), 0)  # which sends nothing
    except (OSError, ValueError, OverflowError) as error:
        return isinstance(error, ProcessLookupError)
    return False


def _is_renewed(lease: Path) -> bool:
    """Watch it for a while. That needs no clock in common with its writer."""

    def touched() -> int | None:
        try:
            with lease.open("rb") as file:  # NFS asks its server on opening, and may not for a plain stat
                return os.fstat(file.fileno()).st_mtime_ns
        except FileNotFoundError:
            return None

    first, began, said = touched(), time.monotonic(), False
    if first is None or time.time() - first / 1e9 > _LONG_AGO:
        return False
    while (waited := time.monotonic() - began) < _SILENCE:
        if (latest := touched()) != first:
            return latest is not None
        if waited > 3 * _HEARTBEAT and not said:
            print(f"Waiting {_SILENCE:.0f} s to be sure that the last sweep here has ended.", file=sys.stderr)
            said = True
        time.sleep(_HEARTBEAT / 4)
    return False


def _holder(lease: Path) -> dict[str, object]:
    """Nothing, if the file is absent or its writer was killed before it had written it."""
    try:
        return dict(json.loads(lease.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _machine() -> str:
    """Containers may share a name, and still not see each other's processes."""
    with contextlib.suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _busy(folder: Path) -> InputError:
    return InputError(f"another sweep is writing to {folder}. Wait for it to end, or choose another folder.")

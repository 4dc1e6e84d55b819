"""How much more memory this process and the workers may take."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from xtvd._blocks.workers import active_client, local_threads, worker_limits
from xtvd._errors import InputError

# What a worker takes before it has any data.
_WORKER_BYTES = 350e6

# For each version of control groups: its folder, the files of the limit and of the statistics'
# entry for memory that cannot be reclaimed.
_CONTROL_GROUPS = {
    "": ("", "memory.max", "anon"),
    "memory": ("memory", "memory.limit_in_bytes", "total_rss"),
}


def require_memory(work: str, need: float, cure: str) -> None:
    """Refuse some `work` that needs more bytes than are left."""
    left, limit = free_memory()
    if need > left:
        raise InputError(
            f"{work} needs about {as_size(need)} of memory, and {limit} leaves "
            f"{as_size(left)}. To need less, {cure}."
        )


def require_on_workers(
    work: str, need: float, cure: str, each: float = 0, n_tasks: int = 0
) -> None:
    """Refuse what some worker could not hold: `need`, and `each` for the tasks it runs at once."""
    for limit, threads in [] if (client := active_client()) is None else worker_limits(client):
        if (total := _WORKER_BYTES + need + min(threads, n_tasks) * each) > limit:
            raise InputError(
                f"{work} needs about {as_size(total)} of memory on a worker, "
                f"whose limit is {as_size(limit)}. Raise it, or {cure}."
            )


def require_for_tasks(work: str, shared: float, each: float, n_tasks: int, cure: str) -> None:
    """Refuse dask's tasks of `each` bytes beside `shared` ones, on the cluster or else here."""
    if active_client() is not None:
        require_on_workers(work, shared, cure, each, n_tasks)
        return
    threads = min(local_threads(), n_tasks)
    cure += f", or lower dask's setting num_workers from {threads}" * (threads > 1)
    require_memory(work, shared + threads * each, cure)


def as_size(count: float) -> str:
    """Bytes, for a message."""
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def release_freed() -> None:
    """Give freed memory back to the system. glibc would keep a gigabyte of it over a long job."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)


def free_memory() -> tuple[float, str]:
    """The bytes that are left, and the name of the limit that leaves the fewest."""
    limits = [(float(psutil.virtual_memory().available), "this machine")]
    limits += [(left, "this job's memory limit (cgroup)") for left in control_group_memory()]
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken, name in [
            (resource.RLIMIT_AS, used.vms, "the limit on address space (ulimit -v)"),
            (resource.RLIMIT_DATA, used.data, "the limit on data (ulimit -d)"),
        ]:
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append((max(limit - taken, 0), name))
    return min(limits)


def control_group_memory(
    listing: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> Iterator[float]:
    """What is left under the limit of each control group that holds this process."""
    for line in listing.read_text().splitlines() if listing.exists() else []:
        _, controller, own = line.split(":", 2)
        if controller not in _CONTROL_GROUPS:
            continue
        mount, limit_file, entry = _CONTROL_GROUPS[controller]
        group = Path(own.lstrip("/"))
        # A batch system sets the limit on a parent; in a container only the root can be seen.
        for folder in (root / mount / part for part in (group, *group.parents)):
            with suppress(OSError, ValueError, KeyError):  # no limit here
                limit = int((folder / limit_file).read_text())
                usage = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield max(limit - int(usage[entry]), 0)

"""Send a job to a process that shares no memory with this one."""

from __future__ import annotations

import pickle

from ...errors import InputError
from ...version import __version__
from .point_runs import Job


def pack(job: Job) -> bytes:
    """Return the job as bytes, with its loaded files and the code of its functions."""
    import cloudpickle

    try:
        return pickle.dumps((__version__, cloudpickle.dumps(job)))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"An observable cannot be sent to the workers: {error}.") from error


def unpack(packed: bytes) -> Job:
    """Return the job that `pack` was given."""
    version, job = pickle.loads(packed)
    if version != __version__:
        raise InputError(f"A worker has pdespread {__version__}, and the caller {version}.")
    return pickle.loads(job)

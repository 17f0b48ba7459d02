"""Which Sionna is installed, found without the seconds that importing it takes."""

import os
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec

from iaibc import InputError

_INSTALL = (
    'Install it with: pip install "iaibc[tensorflow]" (in a checkout, ".[tensorflow]"), '
    'or "iaibc[torch]" for Sionna 2 on PyTorch.'
)


def sionna_version() -> str:
    """The installed version, or a refusal that names the install command."""
    for distribution in ("sionna-no-rt", "sionna") if find_spec("sionna") else ():
        try:
            found = version(distribution)
        except PackageNotFoundError:
            continue
        if found.startswith("0."):
            raise InputError(f"This needs Sionna 1.2 or 2, not {found}. {_INSTALL}")
        return found
    raise InputError(f"This needs Sionna, which is not installed. {_INSTALL}")


def prepare_tensorflow() -> None:
    """Before it is imported: no start-up notices, and the same kernels in every process."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")  # They round differently.

"""Which code this is. Dask compares neither our sources nor the libraries that shape results."""

import hashlib
import socket
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

from pathrisk import __version__
from pathrisk.errors import PathriskError

_LIBRARIES = ("numpy", "numba", "scipy", "QuantLib", "pyarrow", "numcodecs")


@cache
def fingerprint() -> dict[str, str]:
    package = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        name = path.relative_to(package).as_posix()
        if not name.startswith("_samples/"):
            digest.update(f"{name}\0{path.read_text(encoding='utf-8')}\0".encode())
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    own = {"sources": digest.hexdigest()[:16], "pathrisk": __version__, "python": python}
    return own | {name: version(name) for name in _LIBRARIES}


def require_same_code(drivers: dict[str, str]) -> None:
    own = fingerprint()
    if own != drivers:
        differences = "; ".join(
            f"{name} {own.get(name)} there, {drivers[name]} here"
            for name in drivers
            if own.get(name) != drivers[name]
        )
        raise PathriskError(
            f"A worker on {socket.gethostname()} runs other code than the driver ({differences}). "
            "Install the same versions everywhere, and restart the workers."
        )

"""Where this computer keeps the headers of a target's C library."""

from __future__ import annotations

import os
import sys
from functools import cache

from ..plugins import host_name, offers
from ..target.target import Target


def system_flags(target: Target) -> list[str]:
    """clang's flags for finding them."""
    if sys.platform != "darwin":
        return [f"-isystem{folder}" for folder in _folders(target)]
    cpu = host_name()
    is_own = any(offer.name == target.name and cpu in (offer.name, *offer.aliases) for offer in offers())
    if not is_own or not (sdk := os.environ.get("SDKROOT") or _default_sdk()):
        return []
    # The SDK refuses a CPU that it does not know by Apple's name, which clang defines only for Apple's targets.
    return [f"-D__{cpu}__", "-isystem/usr/local/include", f"-isystem{os.path.join(sdk, 'usr', 'include')}"]


def _folders(target: Target) -> list[str]:
    """Debian's places. /usr/include alone would be another machine's."""
    triples = target.gnu_triples
    folders = [path for triple in triples for path in (f"/usr/{triple}/include", f"/usr/include/{triple}")]
    folders = list(filter(os.path.isdir, folders))
    if folders or any(triple.startswith(f"{host_name()}-linux") for triple in triples):
        folders += ["/usr/local/include", "/usr/include"]
    return folders


@cache
def _default_sdk() -> str:
    import subprocess

    try:
        return os.fsdecode(subprocess.run(["xcrun", "--show-sdk-path"], capture_output=True, timeout=60).stdout.strip())
    except (OSError, subprocess.TimeoutExpired):
        return ""

"""What the CPU that runs the tests can do."""

import platform
from pathlib import Path


def this_cpu_has(*features):
    info = Path("/proc/cpuinfo")
    return platform.machine() == "x86_64" and info.exists() and set(features) <= set(info.read_text().split())

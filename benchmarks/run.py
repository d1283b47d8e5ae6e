"""Measures each figure beside its peer, and prints the ratios. Name some groups to run only those."""

import importlib
import subprocess
import sys

GROUPS = ["code", "simd", "building", "machine"]


def show(group: str) -> None:
    print(f"\n{group}")
    for row in importlib.import_module(f"bench_{group}").rows():
        verdict = "" if row.most is None else f"{'holds' if row.ratio <= row.most else 'SHORT'} ({row.most:g})"
        print(f"  {row.what:<52} {row.ratio:6.2f}  {verdict:<13} {row.detail}".rstrip(), flush=True)


def main(groups: list[str]) -> None:
    if len(groups) == 1:
        return show(groups[0])
    for group in groups or GROUPS:  # each in a new process, since a child's peak memory starts at its parent's
        subprocess.run([sys.executable, __file__, group], check=True)


if __name__ == "__main__":
    main(sys.argv[1:])

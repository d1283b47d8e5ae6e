"""Measures each figure beside its peer, and prints the ratios. Name some groups to run only those."""

import importlib
import sys

GROUPS = ["code", "simd", "building", "machine"]


def main(groups: list[str]) -> None:
    for group in groups or GROUPS:
        print(f"\n{group}")
        for row in importlib.import_module(f"bench_{group}").rows():
            verdict = "" if row.most is None else f"{'holds' if row.ratio <= row.most else 'SHORT'} ({row.most:g})"
            print(f"  {row.what:<52} {row.ratio:6.2f}  {verdict:<13} {row.detail}".rstrip(), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])

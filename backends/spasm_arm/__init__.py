"""SPASM's backend for ARM."""

from spasm.plugins import Offer

TARGETS = [Offer("aarch64", "arm", ("arm64", "armv8"), "spasm_arm.a64.target:AArch64")]

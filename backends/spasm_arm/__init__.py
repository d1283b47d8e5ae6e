"""SPASM's backend for ARM."""

from spasm.plugins import Offer

TARGETS = [
    Offer("aarch64", "arm", ("arm64", "armv8"), "spasm_arm.a64.target:AArch64"),
    Offer("armv7", "arm", ("armhf", "arm32", "armv7l", "armv7-a"), "spasm_arm.a32.target:ArmV7"),
    Offer("armv7m", "arm", ("cortex-m", "thumbv7m", "armv7-m"), "spasm_arm.thumb.target:ArmV7M"),
]

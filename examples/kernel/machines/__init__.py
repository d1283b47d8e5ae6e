"""`machine` is the module for the target that is being built. The README lists what each must provide."""

from importlib import import_module

import spasm

MODULES = {"riscv64": "riscv_virt", "aarch64": "arm_virt", "armv7m": "mps2", "i386": "pc"}
target = spasm.require().target.name
if target not in MODULES:
    raise spasm.Error(f"the kernel has no machine for {target}; build it for one of {', '.join(MODULES)}")
machine = import_module(f"machines.{MODULES[target]}")

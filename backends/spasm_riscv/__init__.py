"""SPASM's backend for RISC-V."""

from spasm.plugins import Offer

TARGETS = [
    Offer("riscv64", "riscv", ("rv64",), "spasm_riscv.target:RiscV64"),
    Offer("riscv32", "riscv", ("rv32",), "spasm_riscv.target:RiscV32"),
]

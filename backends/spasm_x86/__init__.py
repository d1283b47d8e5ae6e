"""SPASM's backend for x86."""

from spasm.plugins import Offer

TARGETS = [
    Offer("x86_64", "x86", ("amd64", "x64", "x86-64"), "spasm_x86.target:X86_64"),
    Offer("i386", "x86", ("i486", "i586", "i686", "ia32"), "spasm_x86.target:I386"),
]

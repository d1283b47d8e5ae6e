"""The x86 CPUs, by the names that gcc's -march gives them, and what the selector may use on each."""

from __future__ import annotations

from collections.abc import Mapping

from spasm.base.errors import Error, suggest
from spasm.target.processor import Processor

from .facts import facts
from .registers import Registers

# The features of the psABI's levels v2 and v3 that the selector uses.
V2 = frozenset({"popcnt"})
V3 = V2 | {"lzcnt", "bmi1", "bmi2"}
CPUS = {
    **dict.fromkeys(["x86-64", "x86-64-v1", "nocona", "core2", "k8", "bonnell"], frozenset[str]()),
    **dict.fromkeys(["x86-64-v2", "nehalem", "westmere", "sandybridge", "ivybridge", "silvermont", "goldmont"], V2),
    **dict.fromkeys(["x86-64-v3", "haswell", "broadwell", "skylake", "alderlake", "znver1", "znver2", "znver3"], V3),
    **dict.fromkeys(["x86-64-v4", "skylake-avx512", "cascadelake", "icelake-server", "sapphirerapids", "znver4"], V3),
}
CPUS_32 = {**dict.fromkeys(["i686", "pentium4", "pentium-m", "prescott"], CPUS["x86-64"]), **CPUS}


class X86Processor(Processor):
    facts = staticmethod(facts)
    register_file: Registers
    allocation_order: str  # the integer registers, in the order that the allocator tries them
    cpus: Mapping[str, frozenset[str]]  # the features of each CPU; the first CPU is the default
    features: frozenset[str]

    def choose_cpu(self, cpu: str | None) -> None:
        """Set all that depends on the CPU. A name that ends in `+nofp` leaves only the integer registers."""
        self.cpu = cpu or next(iter(self.cpus))
        model, file = self.cpu.removesuffix("+nofp"), self.register_file
        if model not in self.cpus:
            hint = suggest(cpu, self.cpus) or f"; it has {', '.join(self.cpus)}"
            raise Error(f"{self.name} has no CPU {cpu!r}{hint}")
        self.features = self.cpus[model]
        self.call_scratch = (*file.high_vectors, *file.masks)
        self.banks = {"int": file.some(self.allocation_order)}
        if model == self.cpu:
            self.banks |= {"float": file.vectors, "mask": file.masks[1:]}  # k0 cannot mask
        else:
            self.float_sizes = ()

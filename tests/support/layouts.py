"""Asks a C compiler how it lays structs out, bit-fields included, and compares that with SPASM's answer."""

from elftools.elf.elffile import ELFFile

from spasm.base.types import Pointer, bare
from toolchain import run


def differences(B, records, source, compiler, folder):
    """Where SPASM and the compiler disagree about `records`, which are keyed by their names in C."""
    probes = {}  # the type and value of a C variable, and the number that its bytes must make
    for name, record in records.items():
        shape = B._layout.shape(record)
        facts = {f"sizeof({name})": shape.size, f"_Alignof({name})": shape.align}
        for field, member in shape.members.items():
            source += f"\n#undef {field}\n"
            scalar = B._layout.scalar(member.type)
            if member.bits:
                ones = (1 << member.bits.width) - 1 << 8 * member.offset + member.bits.shift
                probes[name, f"{{.{field} = -1}}"] = ones
            elif scalar and scalar.kind == "int" and not isinstance(bare(member.type), Pointer):
                probes[name, f"{{.{field} = -1}}"] = (1 << scalar.bits) - 1 << 8 * member.offset
            else:
                facts[f"__builtin_offsetof({name}, {field})"] = member.offset
                if size := B.sizeof(member.type):
                    facts[f"sizeof((({name} *)0)->{field})"] = size
        probes |= {("unsigned", fact): value for fact, value in facts.items()}
    assert probes
    for index, (kind, value) in enumerate(probes):
        source += f'__attribute__((section("probes"))) {kind} probe{index} = {value};\n'
    run(*compiler, "-w", "-Wno-packed-bitfield-compat", "-c", "-xc", "-", "-o", folder / "probes.o", input=source)
    with open(folder / "probes.o", "rb") as file:
        elf = ELFFile(file)
        data = elf.get_section_by_name("probes").data()
        symbols = {symbol.name: symbol for symbol in elf.get_section_by_name(".symtab").iter_symbols()}
    found = []
    for index, (probe, ours) in enumerate(probes.items()):
        start, size = (symbols[f"probe{index}"][key] for key in ("st_value", "st_size"))
        if (theirs := int.from_bytes(data[start : start + size], "little")) != ours:
            found.append(f"{probe}: {ours:#x}, but C has {theirs:#x}")
    return found

"""From a line of text to its bytes.

Every form that the line fits is tried, and the one that GNU as would pick is kept. iced-x86 encodes it, and the bytes
must decode to the same thing. Lines that differ only within the class of their last literal share the search for a
form, but each one's bytes are decoded.
"""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import NamedTuple

import iced_x86 as iced

from spasm.base.errors import Error
from spasm.ir.code import REF

from . import aliases
from .complaints import foreign, usage
from .forms import (
    IMMEDIATES,
    STRING_STEMS,
    Misfit,
    all_forms,
    fit,
    kinds_of,
    literal_class,
    may_fit,
    size_of,
    sort_of,
    wrapped,
)
from .parse import Line, Memory, Name, parse

PREFIX_ORDER = bytes.fromhex("262e363e6465 67 66 f2f3 f0")  # as GNU as writes them
WAIT = b"\x9b"
# These came after their AVX-512 twins, so they have to be asked for with {vex}.
LATE_VEX = {iced.CpuidFeature.AVX_VNNI, iced.CpuidFeature.AVX_IFMA, iced.CpuidFeature.AVX_NE_CONVERT}
USUAL_SIZE = ("push", "pop", "call", "jmp")  # their memory is a word, unless the text says otherwise
FAR = {iced.MemorySize.SEG_PTR16, iced.MemorySize.SEG_PTR32, iced.MemorySize.SEG_PTR64}
UNSIGNED = re.compile(r"s[ah][lr]d?|r[oc][lr]|bt[src]?|int|in|out|enter|retf?")
ABSOLUTE = {"IMM64", "MEM_OFFS"}
UNSIZED = "say how much memory it takes, as `dword ptr [...]`"
LAST_LITERAL = re.compile(r"(.*,|\w+) (-?[1-9][0-9]{0,19}|0)")


class Encoded(NamedTuple):
    code: bytes
    ins: iced.Instruction


class Model:
    """An instruction that ends in an immediate, and has been confirmed with one value of it."""

    def __init__(self, code: bytes, form: iced.OpCodeInfo, bits: int) -> None:
        self.bits, self.option, self.last = bits, form.decoder_option, form.op_count - 1
        _, self.stored, self.extended = IMMEDIATES[kinds_of(form)[-1]]
        self.start, self.rest = code[: -self.stored // 8], self.decode(code)[0]

    def decode(self, code: bytes) -> tuple[iced.Instruction, int]:
        """The instruction with an immediate of 0, and the immediate that it had."""
        ins = iced.Decoder(self.bits, code, self.option).decode()
        value = ins.immediate(self.last) % (1 << self.extended)
        ins.set_immediate_u64(self.last, 0)
        return ins, value

    def with_literal(self, value: int) -> bytes | None:
        """Its bytes with another value, if they decode to that value and to no other change."""
        value = wrapped(value, self.extended, self.stored)
        code = self.start + (value % (1 << self.stored)).to_bytes(self.stored // 8, "little")
        return code if self.decode(code) == (self.rest, value) else None


def shape_of(text: str) -> tuple[tuple[str, int | None], int]:
    """A line's shape, which is its text with the last literal replaced by that literal's class; and the literal."""
    if found := LAST_LITERAL.fullmatch(text):
        value = int(found[2])
        return (found[1], literal_class(value)), value
    return (text, None), 0


class Encoder:
    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.known: dict[str, list[Encoded]] = {}
        self.chosen: dict[str, bytes] = {}
        self.models: dict[tuple[str, int | None], Model] = {}  # made from the first line that had each shape
        self.likely: dict[Hashable, list[iced.OpCodeInfo]] = {}
        self.formatter = iced.Formatter(iced.FormatterSyntax.INTEL)
        self.formatter.hex_prefix, self.formatter.hex_suffix = "0x", ""
        self.formatter.memory_size_options = iced.MemorySizeOptions.ALWAYS
        self.formatter.show_useless_prefixes, self.formatter.show_branch_size = True, False

    def encodings(self, text: str) -> list[Encoded]:
        """Every right encoding of a line, the best first. A branch to `REF` is left pointing at its own end."""
        if text not in self.known:
            try:
                self.known[text] = self.search(parse(text))
            except Error as error:
                raise Error(f"`{text.replace(REF, '...')}`: {foreign(text) or error.message}") from None
        return self.known[text]

    def encode(self, text: str) -> bytes:
        if text not in self.chosen:
            shape, value = shape_of(text)
            code = model.with_literal(value) if (model := self.models.get(shape)) else None
            if not code:
                code, ins = self.encodings(text)[0]
                if shape[1] is not None and ins.op_count and kinds_of(form := ins.op_code())[-1] in IMMEDIATES:
                    self.models[shape] = Model(code, form, self.bits)
            self.chosen[text] = code
        return self.chosen[text]

    def search(self, line: Line) -> list[Encoded]:
        written = line.mnemonic
        if written not in all_forms():
            aliases.spell_out(line)
        aliases.normalize(line, self.bits)
        forms = self.likely_forms(line, written)
        if all_forms()[line.mnemonic][0].fwait:  # two instructions: a wait, and the same without one
            line.mnemonic = "fn" + line.mnemonic[1:]
            return [Encoded(WAIT + code, ins) for code, ins in self.search(line)]
        if UNSIGNED.fullmatch(line.mnemonic) and any(isinstance(x, int) and x < 0 for x in line.operands):
            raise Error("its number cannot be negative")
        memory = next((x for x in line.operands if isinstance(x, Memory)), None)
        if not line.operands and line.mnemonic in STRING_STEMS:
            raise Error(f"say how much memory it takes, as {line.mnemonic}b or {line.mnemonic}d")
        if memory and not memory.size and [*map(type, line.operands)] == [Memory, int] and forms:
            raise Error(UNSIZED)  # even where the number fits only one size
        found, reasons = [], []
        for form in forms:
            try:
                if ins := fit(line, form, self.bits):
                    found.append(Encoded(self.assemble(ins, "{vex3}" in line.prefixes), ins))
            except Misfit as misfit:
                reasons.append(misfit.message)
        if not found:  # a form that took the memory's size came nearer, so its reason is the better one
            reasons = [reason for reason in reasons if "bytes of memory" not in reason] or reasons
            raise Error(
                max(reasons, key=reasons.count) if reasons else usage(line, self.forms(line, written), self.bits)
            )
        if memory and len(found) > 1 and len({size_of(ins.op_code().memory_size) for _, ins in found}) > 1:
            if memory.broadcast:
                raise Error("say how many lanes the broadcast fills, as {1to4}")
            if not memory.size and written not in ("ljmp", "lcall"):
                raise Error(UNSIZED)
        return sorted(found, key=_preference) if len(found) > 1 else found

    def likely_forms(self, line: Line, written: str) -> list[iced.OpCodeInfo]:
        """`forms`, less most of those that take other kinds of operand."""
        sorts = tuple(map(sort_of, line.operands))
        key = line.mnemonic, written, sorts, *[x.size for x in line.operands if isinstance(x, Memory)]
        if key not in self.likely:
            self.likely[key] = [form for form in self.forms(line, written) if may_fit(form, sorts)]
        return self.likely[key]

    def forms(self, line: Line, written: str) -> list[iced.OpCodeInfo]:
        """The forms that the line may mean, going by its mnemonic and the sizes that it implies."""
        if line.mnemonic not in all_forms():
            raise Error("there is no such instruction")
        forms = [form for form in all_forms()[line.mnemonic] if form.is_available_in_mode(self.bits)]
        sizes = [x.size for x in line.operands if isinstance(x, Memory)]
        narrow = 2 in sizes or any(isinstance(x, Name) and x.kind == "R16" for x in line.operands)
        if not narrow or line.mnemonic == "bswap":  # bswap is undefined on 16 bits
            forms = [form for form in forms if form.operand_size != 16] or forms
        if written in ("ljmp", "lcall"):
            forms = [form for form in forms if form.memory_size in FAR or kinds_of(form)[0].startswith("FAR")]
        elif sizes == [0] and line.mnemonic in USUAL_SIZE:
            forms = [form for form in forms if size_of(form.memory_size) == self.bits // 8]
        if written == "movabs":
            forms = [form for form in forms if self.bits == 64 and ABSOLUTE.intersection(kinds_of(form))]
        if not forms or (written, self.bits) == ("montmul", 64):  # iced and the assemblers differ on its address size
            raise Error(f"there is no {written} in {self.bits}-bit code")
        return forms

    def assemble(self, ins: iced.Instruction, long_vex: bool) -> bytes:
        encoder = iced.Encoder(self.bits)
        encoder.prevent_vex2 = long_vex
        try:
            size = encoder.encode(ins, ins.memory_displacement if ins.is_ip_rel_memory_operand else 0)
            encoder.take_buffer()
            encoder.encode(ins, self.start(size))
        except ValueError as error:
            high = re.search(r"\b[a-d]h\b", self.formatter.format(ins)) and "REX" in str(error)
            raise Misfit(
                "ah, bh, ch and dh cannot meet a 64-bit operand, r8 to r15, or the low byte of si, di, bp or sp"
                if high
                else f"no encoding in {self.bits}-bit code has these registers in these places"
            ) from None
        code = encoder.take_buffer()
        rest = code.lstrip(PREFIX_ORDER)
        code = bytes(sorted({*code[: -len(rest)]}, key=PREFIX_ORDER.index)) + rest
        if not self.means(code, ins):
            form = ins.op_code()
            unique = form.requires_unique_reg_nums or form.requires_unique_dest_reg_num
            raise Misfit("its registers must differ" if unique else "the CPU would refuse this, or do something else")
        return code

    def start(self, size: int) -> int:
        """Where an instruction lies if it ends at 0, so that an address relative to its end is the plain offset."""
        return -size % (1 << self.bits)

    def means(self, code: bytes, ins: iced.Instruction) -> bool:
        """Whether the bytes decode to this instruction."""
        back = iced.Decoder(self.bits, code, ins.op_code().decoder_option, self.start(len(code))).decode()
        show = self.formatter.format
        return (back.code, back.len, show(back)) == (ins.code, len(code), show(ins))


def _preference(encoded: Encoded) -> tuple[int, ...]:
    """GNU as takes the oldest encoding, then the shortest, and has its habits among equals."""
    code, ins = encoded
    form, features = ins.op_code(), ins.cpuid_features()
    late = ins.encoding == iced.EncodingKind.VEX and not LATE_VEX.isdisjoint(features)
    evex, kinds = ins.encoding == iced.EncodingKind.EVEX, kinds_of(form)
    unusual = not form.w if iced.CpuidFeature.FMA4 in features else "R64_OR_MEM" in kinds and not evex
    return late, evex, len(code), "IMM8SEX16" not in kinds, unusual

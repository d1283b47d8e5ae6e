"""Every integer instruction of ARMv7E-M. The first row that fits is used, which gives the choice of GNU as.

A row is `mnemonics | operands | bits`, and `;` parts lists of operands that have the same bits. A mnemonic's
place in its row is the field `o`, and `-` skips a place. With `S` among the bits, a mnemonic may end in s. With
`%` after them, it does so outside an IT block and not inside one. `operands.py` explains the operands; their
marks are those of `a32/encoding/forms.py`.
"""

from __future__ import annotations

from typing import NamedTuple

from ...a32.encoding.forms import expand

NARROW = """
add sub | =d? d #i | 0011 oddd iiii iiii %
add sub | =d? n #i | 0001 11oi iinn nddd %
add sub | =d? n m | 0001 10om mmnn nddd %
add | =D*? D* M*; =D* M* D* | 0100 0100 dmmm mddd
add sub | =r13? r13 #i*4 | 1011 0000 oiii iiii
add | =d r13 #i*4 | 1010 1ddd iiii iiii
add | =d r15 #i*4 | 1010 0ddd iiii iiii
mov | =d #i | 0010 0ddd iiii iiii %
mov | =D* M* | 0100 0110 dmmm mddd
movs | =d m | 0000 0000 00mm mddd %
lsls | =d? m #0 | 0000 0000 00mm mddd %
lsl | =d? m <left> | 0000 0iii iimm mddd %
- lsr asr | =d? m <right> | 000o oiii iimm mddd %
and eor lsl lsr asr adc sbc ror - - - - orr - bic | =d? d m | 0100 00oo oomm mddd %
and eor - - - adc - - - - - - orr mul | =d m d | 0100 00oo oomm mddd %
mul | =d d m | 0100 0011 01mm mddd %
mvn | =d m | 0100 0011 11mm mddd %
rsb | =d? n #0 | 0100 0010 01nn nddd %
tst - cmp cmn | n m | 0100 0010 oomm mnnn
cmp | n #i | 0010 1nnn iiii iiii
cmp | N M | 0100 0101 nmmm mnnn
sxth sxtb uxth uxtb | =d m; =d m ror_#0 | 1011 0010 oomm mddd
rev rev16 - revsh | =d m | 1011 1010 oomm mddd
str strh strb | t [n,m] | 0101 0oom mmnn nttt
- - - ldrsb ldr ldrh ldrb ldrsh | =t [n,m] | 0101 ooom mmnn nttt
str | t [n,#i*4] | 0110 0iii iinn nttt
ldr | =t [n,#i*4] | 0110 1iii iinn nttt
strb | t [n,#i] | 0111 0iii iinn nttt
ldrb | =t [n,#i] | 0111 1iii iinn nttt
strh | t [n,#i*2] | 1000 0iii iinn nttt
ldrh | =t [n,#i*2] | 1000 1iii iinn nttt
str | t [r13,#i*4] | 1001 0ttt iiii iiii
ldr | =t [r13,#i*4] | 1001 1ttt iiii iiii
ldr | =t [r15,#i*4] | 0100 1ttt iiii iiii
push | <pushed> | 1011 010l llll llll
pop | =<popped> | 1011 110l llll llll
stm | n! <list> | 1100 0nnn llll llll
ldm | n! =<list>; n =<reloaded> | 1100 1nnn llll llll
ldm | r13! =<list> | 1011 1100 llll llll
stm | n {t} | 0110 0000 00nn nttt
ldm | n ={t} | 0110 1000 00nn nttt
stm | r13 {t} | 1001 0ttt 0000 0000
ldm | r13 ={t} | 1001 1ttt 0000 0000
b | <to> | 1101 cccc iiii iiii
b | <to> | 1110 0iii iiii iiii
cbz cbnz | n <ahead> | 1011 o0i1 iiii innn
bx | M* | 0100 0111 0mmm m000
blx | M | 0100 0111 1mmm m000
udf svc | #i | 1101 111o iiii iiii
bkpt | #i | 1011 1110 iiii iiii
nop yield wfe wfi sev | | 1011 1111 0ooo 0000
cpsie cpsid | <masks> | 1011 0110 011o 00ii
"""

WIDE = """
and bic orr orn eor - - - - - adc sbc - - rsb | =d? n <const> | 1111 0i0o oooS nnnn 0iii dddd iiii iiii
bic and orn orr - - - - - - sbc adc | =d? n <inverted> | 1111 0i0o oooS nnnn 0iii dddd iiii iiii
and bic orr orn eor - - - - - adc sbc - - rsb | =d? n m<shift> | 1110 101o oooS nnnn 0iii dddd iiyy mmmm
- - - - - - - - add - - - - sub | =D? N <const> | 1111 0i0o oooS nnnn 0iii dddd iiii iiii
- - - - - - - - sub - - - - add | =D? N <negated> | 1111 0i0o oooS nnnn 0iii dddd iiii iiii
- - - - - - - - add - - - - sub | =D? N m<shift> | 1110 101o oooS nnnn 0iii dddd iiyy mmmm
add{,w} | =D? N* #i | 1111 0i10 0000 nnnn 0iii dddd iiii iiii
sub{,w} | =D? N* #i | 1111 0i10 1010 nnnn 0iii dddd iiii iiii
sub{,w} | =D? N* #-i | 1111 0i10 0000 nnnn 0iii dddd iiii iiii
add{,w} | =D? N* #-i | 1111 0i10 1010 nnnn 0iii dddd iiii iiii
mov mvn | =d <const> | 1111 0i00 01oS 1111 0iii dddd iiii iiii
mvn mov | =d <inverted> | 1111 0i00 01oS 1111 0iii dddd iiii iiii
mov{,w} | =d <half> | 1111 0i10 0100 jjjj 0iii dddd iiii iiii
movt | +d <half> | 1111 0i10 1100 jjjj 0iii dddd iiii iiii
mov | =D m; =d M | 1110 1010 0100 1111 0000 dddd 0000 mmmm
mov mvn | =d m<shift> | 1110 1010 01oS 1111 0iii dddd iiyy mmmm
lsl | =d? m #i | 1110 1010 010S 1111 0iii dddd ii00 mmmm
- lsr asr | =d? m <right> | 1110 1010 010S 1111 0iii dddd iioo mmmm
ror | =d? m <left> | 1110 1010 010S 1111 0iii dddd ii11 mmmm
rrx | =d m | 1110 1010 010S 1111 0000 dddd 0011 mmmm
lsl lsr asr ror | =d? n m | 1111 1010 0ooS nnnn 1111 dddd 0000 mmmm
tst teq | n <const> | 1111 0i00 o001 nnnn 0iii 1111 iiii iiii
tst teq | n m<shift> | 1110 1010 o001 nnnn 0iii 1111 iiyy mmmm
cmn - - - - cmp | N <const> | 1111 0i01 ooo1 nnnn 0iii 1111 iiii iiii
cmp - - - - cmn | N <negated> | 1111 0i01 ooo1 nnnn 0iii 1111 iiii iiii
cmn - - - - cmp | N m<shift> | 1110 1011 ooo1 nnnn 0iii 1111 iiyy mmmm
pkhbt | =d n m; =d n m lsl_#i | 1110 1010 1100 nnnn 0iii dddd ii00 mmmm
pkhtb | =d m n | 1110 1010 1100 nnnn 0000 dddd 0000 mmmm
pkhtb | =d n m asr_<right> | 1110 1010 1100 nnnn 0iii dddd ii10 mmmm
ssat | =d #w+1 n; =d #w+1 n lsl_#i | 1111 0011 0000 nnnn 0iii dddd ii0w wwww
ssat | =d #w+1 n asr_<left> | 1111 0011 0010 nnnn 0iii dddd ii0w wwww
usat | =d #w n; =d #w n lsl_#i | 1111 0011 1000 nnnn 0iii dddd ii0w wwww
usat | =d #w n asr_<left> | 1111 0011 1010 nnnn 0iii dddd ii0w wwww
ssat16 | =d #w+1 n | 1111 0011 0010 nnnn 0000 dddd 0000 wwww
usat16 | =d #w n | 1111 0011 1010 nnnn 0000 dddd 0000 wwww
sbfx ubfx | =d n #i #w+1 | 1111 0011 o100 nnnn 0iii dddd ii0w wwww
bfi | +d n #i <width> | 1111 0011 0110 nnnn 0iii dddd ii0w wwww
bfc | +d #i <width> | 1111 0011 0110 1111 0iii dddd ii0w wwww
{s,u}xth {s,u}xtb16 {s,u}xtb | =d m; =d m ror_#i*8 | 1111 1010 0ooo 1111 1111 dddd 10ii mmmm
{s,u}xtah {s,u}xtab16 {s,u}xtab | =d n m; =d n m ror_#i*8 | 1111 1010 0ooo nnnn 1111 dddd 10ii mmmm
{s,q,sh}add8 - {u,uq,uh}add8 | =d n m | 1111 1010 1000 nnnn 1111 dddd 0ooo mmmm
{s,q,sh}add16 - {u,uq,uh}add16 | =d n m | 1111 1010 1001 nnnn 1111 dddd 0ooo mmmm
{s,q,sh}asx - {u,uq,uh}asx | =d n m | 1111 1010 1010 nnnn 1111 dddd 0ooo mmmm
{s,q,sh}sub8 - {u,uq,uh}sub8 | =d n m | 1111 1010 1100 nnnn 1111 dddd 0ooo mmmm
{s,q,sh}sub16 - {u,uq,uh}sub16 | =d n m | 1111 1010 1101 nnnn 1111 dddd 0ooo mmmm
{s,q,sh}sax - {u,uq,uh}sax | =d n m | 1111 1010 1110 nnnn 1111 dddd 0ooo mmmm
qadd qdadd qsub qdsub | =d m n | 1111 1010 1000 nnnn 1111 dddd 10oo mmmm
rev rev16 rbit revsh | =d m | 1111 1010 1001 mmmm 1111 dddd 10oo mmmm
sel | =d n m | 1111 1010 1010 nnnn 1111 dddd 1000 mmmm
clz | =d m | 1111 1010 1011 mmmm 1111 dddd 1000 mmmm
mul - - - smul{b,t}{b,t} smuad{,x} - - smulw{b,t} | =d n m | 1111 1011 00oo nnnn 1111 dddd 00oo mmmm
smusd{,x} - - smmul{,r} - - - - - - usad8 | =d n m | 1111 1011 01oo nnnn 1111 dddd 00oo mmmm
mla mls - - smla{b,t}{b,t} smlad{,x} - - smlaw{b,t} | =d n m a | 1111 1011 00oo nnnn aaaa dddd 00oo mmmm
smlsd{,x} - - smmla{,r} - - smmls{,r} - - usada8 | =d n m a | 1111 1011 01oo nnnn aaaa dddd 00oo mmmm
sdiv udiv | =d? n m | 1111 1011 10o1 nnnn 1111 dddd 1111 mmmm
smull umull | =t =d n m | 1111 1011 10o0 nnnn tttt dddd 0000 mmmm
smlal umlal | +t +d n m | 1111 1011 11o0 nnnn tttt dddd 0000 mmmm
smlal{b,t}{b,t} smlald{,x} | +t +d n m | 1111 1011 1100 nnnn tttt dddd 1ooo mmmm
smlsld{,x} | +t +d n m | 1111 1011 1101 nnnn tttt dddd 110o mmmm
umaal | +t +d n m | 1111 1011 1110 nnnn tttt dddd 0110 mmmm
strd | t d [N,#+i*4] | 1110 1001 u100 nnnn tttt dddd iiii iiii
strd | t d [N,#+i*4]! | 1110 1001 u110 nnnn tttt dddd iiii iiii
strd | t d [N],#+i*4 | 1110 1000 u110 nnnn tttt dddd iiii iiii
ldrd | =t =d [N*,#+i*4] | 1110 1001 u101 nnnn tttt dddd iiii iiii
ldrd | =t =d [N,#+i*4]! | 1110 1001 u111 nnnn tttt dddd iiii iiii
ldrd | =t =d [N],#+i*4 | 1110 1000 u111 nnnn tttt dddd iiii iiii
strex | =d t [N,#i*4] | 1110 1000 0100 nnnn tttt dddd iiii iiii
ldrex | =t [N,#i*4] | 1110 1000 0101 nnnn tttt 1111 iiii iiii
strex{b,h} | =d t [N] | 1110 1000 1100 nnnn tttt 1111 010o dddd
ldrex{b,h} | =t [N] | 1110 1000 1101 nnnn tttt 1111 010o 1111
str{b,h,}t | t [N,#i] | 1111 1000 0oo0 nnnn tttt 1110 iiii iiii
ldr{b,h,}t - ldrs{b,h}t | =t [N,#i] | 1111 100o 0oo1 nnnn tttt 1110 iiii iiii
pld pli | [N*,#i] | 1111 100o 1001 nnnn 1111 iiii iiii iiii
pld pli | [r15,#-i] | 1111 100o 0001 1111 1111 iiii iiii iiii
pld pli | [N,#-i] | 1111 100o 0001 nnnn 1111 1100 iiii iiii
pld pli | [N,m]; [N,m,lsl_#i] | 1111 100o 0001 nnnn 1111 0000 00ii mmmm
stm | N {t} | 1111 1000 1100 nnnn tttt 0000 0000 0000
ldm | N ={t*} | 1111 1000 1101 nnnn tttt 0000 0000 0000
stm | N! {t} | 1111 1000 0100 nnnn tttt 1011 0000 0100
ldm | N! ={t*} | 1111 1000 0101 nnnn tttt 1011 0000 0100
stmdb | N<!> {t} | 1111 1000 0100 nnnn tttt 110w 0000 0100
ldmdb | N<!> ={t*} | 1111 1000 0101 nnnn tttt 110w 0000 0100
push | {t} | 1111 1000 0100 1101 tttt 1101 0000 0100
pop | ={t*} | 1111 1000 0101 1101 tttt 1011 0000 0100
- stm stmdb | N<!> <list> | 1110 100o o0w0 nnnn 0lll llll llll llll
- ldm ldmdb | N<!> =<list> | 1110 100o o0w1 nnnn llll llll llll llll
push | <list> | 1110 1001 0010 1101 0lll llll llll llll
pop | =<list> | 1110 1000 1011 1101 llll llll llll llll
b | <further> | 1111 0icc ccii iiii 10j0 jiii iiii iiii
b bl | <furthest> | 1111 0iii iiii iiii 1oj1 jiii iiii iiii
tbb | [n*,m] | 1110 1000 1101 nnnn 1111 0000 0000 mmmm
tbh | [n*,m,lsl_#1] | 1110 1000 1101 nnnn 1111 0000 0001 mmmm
mrs | =d <special> | 1111 0011 1110 1111 1000 dddd iiii iiii
msr | <written> n | 1111 0011 1000 nnnn 1000 ww00 iiii iiii
nop yield wfe wfi sev | | 1111 0011 1010 1111 1000 0000 0000 0ooo
csdb | | 1111 0011 1010 1111 1000 0000 0001 0100
dbg | #i | 1111 0011 1010 1111 1000 0000 1111 iiii
clrex | | 1111 0011 1011 1111 1000 1111 0010 1111
dsb dmb | <barrier> | 1111 0011 1011 1111 1000 1111 010o iiii
isb | sy; #15 | 1111 0011 1011 1111 1000 1111 0110 1111
ssbb pssbb | | 1111 0011 1011 1111 1000 1111 0100 0o00
udf | #i | 1111 0111 1111 iiii 1010 iiii iiii iiii
"""

# The loads and stores of one register, as (mnemonics, the register's operand, 1 for a load). Each has a row for
# each of `ADDRESSES`. Only a word can go to or from sp, or to pc.
TRANSFERS = [("strb strh", "t", 0), ("- - str", "T", 0), ("ldrb ldrh - - ldrsb ldrsh", "=t", 1), ("- - ldr", "=T*", 1)]
ADDRESSES = """
{names} | {t} [N{pc},#i] | 1111 100o 1oo{load} nnnn tttt iiii iiii iiii
{names} | {t} [N,#-i] | 1111 100o 0oo{load} nnnn tttt 1100 iiii iiii
{names} | {t} [N,#+i]! | 1111 100o 0oo{load} nnnn tttt 11u1 iiii iiii
{names} | {t} [N],#+i | 1111 100o 0oo{load} nnnn tttt 10u1 iiii iiii
{names} | {t} [N,m]; {t} [N,m,lsl_#i] | 1111 100o 0oo{load} nnnn tttt 0000 00ii mmmm
"""
LITERAL = "{names} | {t} [r15,#-i] | 1111 100o 0oo1 1111 tttt iiii iiii iiii"


def _transfer_rows(names: str, t: str, load: int) -> str:
    """Only a load can have pc as its base."""
    if load:
        return (ADDRESSES + LITERAL).format(names=names, t=t, load=1, pc="*")
    return ADDRESSES.format(names=names, t=t, load=0, pc="")


WIDE += "".join(_transfer_rows(*transfer) for transfer in TRANSFERS)


class Encoding(NamedTuple):
    operands: tuple[str, ...]
    marks: tuple[str, ...]  # for each operand: "=" if it is written, "+" if it is read too, and otherwise ""
    optional_result: bool  # the result may be left out when it is also the first source
    bits: str  # highest first: 0, 1, or the letter of a field
    fields: dict[str, int]  # the fields that the mnemonic fills
    in_block: bool | None  # True if it must be in an IT block, False if it must be outside one, None for either

    @property
    def width(self) -> str:
        """The suffix that asks for an encoding of its size."""
        return "n" if len(self.bits) == 16 else "w"


def _variants(name: str, bits: str) -> list[tuple[str, int, bool | None]]:
    """Each mnemonic that a name in a row stands for, with its S bit and its `Encoding.in_block`."""
    if name == "-":
        return []
    if "%" in bits:
        return [(name, 1, False)] if name.endswith("s") else [(name + "s", 1, False), (name, 0, True)]
    return [(name, 0, None), (name + "s", 1, None)] if "S" in bits else [(name, 0, None)]


def _table() -> dict[str, list[Encoding]]:
    table: dict[str, list[Encoding]] = {}
    for row in filter(None, (NARROW + WIDE).splitlines()):
        names, choices, bits = row.split("|")
        pattern = bits.replace(" ", "").rstrip("%")
        for choice in choices.split(";"):
            operands = tuple(word.lstrip("=+").rstrip("?") for word in choice.split())
            marks = tuple(word[0] if word[0] in "=+" else "" for word in choice.split())
            for place, stem in enumerate(expand(names)):
                for name, flags, in_block in _variants(stem, bits):
                    fields = {"o": place, "S": flags}
                    table.setdefault(name, []).append(
                        Encoding(operands, marks, "?" in choice, pattern, fields, in_block)
                    )
    return table


ENCODINGS = _table()

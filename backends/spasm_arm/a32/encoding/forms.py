"""Every instruction, with the operands that it takes and what it does to each.

A row is `mnemonics | types | operands`, and `;` parts its lists of operands. Braces expand as in a
shell. An operand is one of `KINDS`, or else a word that stands for itself. It is read, unless it
has a mark: `=` is written, `+` is read and written, and `~` is written in part. `?` follows a
result that may be left out when it is also the first source.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

from .. import immediates

CONDITIONAL = """
{and,eor,sub,rsb,add,adc,sbc,rsc,orr,bic}{,s} | | =a? a const; =a? a rotated; =a? a shifted; =r? r r by
mvn{,s} | | =a const; =a rotated; =a shifted; =r r by
mov{,s} | | =a const; =a rotated; =a a
{tst,teq,cmp,cmn} | | a const; a rotated; a shifted; r r by
{lsl,ror}{,s} | | =a? a 1..31; =r? r r
{lsr,asr}{,s} | | =a? a 1..32; =r? r r
rrx{,s} | | =a a
movw | | =r 0..65535
movt | | +r 0..65535
{mul,muls,sdiv,udiv,sel,usad8,qadd,qsub,qdadd,qdsub} {s,q,sh,u,uq,uh}{add16,add8,sub16,sub8,asx,sax} | | =r r r
smul{b,t,w}{b,t} smmul{,r} smu{a,s}d{,x} | | =r r r
{mla,mlas,mls,usada8} smla{b,t,w}{b,t} smml{a,s}{,r} sml{a,s}d{,x} | | =r r r r
{s,u}mull{,s} | | =r =r r r
{s,u}mlal{,s} umaal smlal{b,t}{b,t} sml{a,s}ld{,x} | | +r +r r r
{clz,rbit,rev,rev16,revsh} | | =r r
{s,u}xt{b,h,b16} | | =r r; =r r bytes
{s,u}xta{b,h,b16} | | =r r r; =r r r bytes
ssat | | =r 1..32 r; =r 1..32 r lsl; =r 1..32 r asr
usat | | =r 0..31 r; =r 0..31 r lsl; =r 0..31 r asr
ssat16 | | =r 1..16 r
usat16 | | =r 0..15 r
pkhbt | | =r r r; =r r r lsl
pkhtb | | =r r r asr
bfc | | +r 0..31 1..32
bfi | | +r r 0..31 1..32
{s,u}bfx | | =r r 0..31 1..32
ldr | | =a [12]
str | | a [12]
ldrb | | =r [12]
strb | | r [12]
ldr{h,sh,sb} | | =r [8]
strh | | r [8]
ldrd | | =r =r [8]
strd | | r r [8]
ldr{,b}t | | =r [12t]
str{,b}t | | r [12t]
ldr{h,sh,sb}t | | =r [8t]
strht | | r [8t]
{ldrex,lda,ldaex}{,b,h} | | =r [r]
stl{,b,h} | | r [r]
{strex,stlex}{,b,h} swp{,b} | | =r r [r]
{ldrexd,ldaexd} | | =r =r [r]
{strexd,stlexd} | | =r r r [r]
ldm{,ib,da,db} | | base =rlist; base ~rlist^
stm{,ib,da,db} | | base rlist; base rlist^
{b,bl} | | to
bx | | a
{blx,bxj} | | r
{nop,yield,wfe,wfi,sev,sevl,eret} | |
svc | | 0..16777215
{smc,dbg} | | 0..15
mrs | | =r psr; =r banked
msr | | fields r; fields const; banked r
mcr | | p 0..7 r c c 0..7
mrc | | p 0..7 =r c c 0..7; p 0..7 apsr_nzcv c c 0..7
mcrr | | p 0..15 r r c
mrrc | | p 0..15 =r =r c
cdp | | p 0..15 c c c 0..7
{ldc,stc}{,l} | | p c [c]
v{add,sub,mul,div} | f{32,64} | =f? f f
vnmul | f{32,64} | =f f f
v{,n}ml{a,s} vf{,n}m{a,s} | f{32,64} | +f f f
v{mov,abs,neg,sqrt,rintr,rintz,rintx} | f{32,64} | =f f
vmov | f{32,64} | =f float
vcmp{,e} | f{32,64} | f f; f #0
vcvt | f64.f32 f64.{s,u}32 | =d s
vcvt | f32.{s,u}32 | =s s
vcvt | f32.f64 | =s d
vcvt{,r} | {s,u}32.f{32,64} | =s f
vcvt | {s,u}32.f{32,64} f{32,64}.{s,u}32 | +f f 1..32
vcvt | {s,u}16.f{32,64} f{32,64}.{s,u}16 | +f f 0..16
vcvt{b,t} | f{32,64}.f16 | =f s
vcvt{b,t} | f16.f{32,64} | ~s f
vmov | | =r s; =s r; =r =r d; =d r r; =r =r s s; =s =s r r
vmov | {8,16,32} | =x r
vmov | {s,u}{8,16} 32 | =r x
vdup | {8,16,32} | =v r
vldr | | =s [v]; =d [v]
vstr | | s [v]; d [v]
vldm{ia,db} | | base =slist; base =dlist
vstm{ia,db} | | base slist; base dlist
vmrs | | =r control; =r feature; apsr_nzcv fpscr
vmsr | | control r
"""

UNCONDITIONAL = """
{udf,bkpt,hvc,hlt} | | 0..65535
{clrex,csdb} | |
{dmb,dsb} | | barrier
isb | | sy
{pld,pldw,pli} | | [p]
cps | | 0..31
cps{ie,id} | | aif; aif 0..31
setend | | le; be
rfe{ia,ib,da,db} | | base
srs{ia,ib,da,db} | | stack 0..31
crc32{,c}{b,h,w} | | =r r r
mcr2 | | p 0..7 r c c 0..7
mrc2 | | p 0..7 =r c c 0..7; p 0..7 apsr_nzcv c c 0..7
mcrr2 | | p 0..15 r r c
mrrc2 | | p 0..15 =r =r c
cdp2 | | p 0..15 c c c 0..7
{ldc,stc}2{,l} | | p c [c]
vsel{eq,vs,ge,gt} v{max,min}nm | f{32,64} | =f f f
vrint{a,n,p,m} | f{32,64} | =f f
vcvt{a,n,p,m} | {s,u}32.f{32,64} | =s f
v{and,bic,orr,orn,eor} | | =v? v v
v{bsl,bit,bif} | | +v v v
vmvn | | =v v
vswp | | +v +v
vmov | i{8,16,32,64} | =v lanes
vmov | f32 | =v float
vmvn | i{16,32} | =v lanes
v{orr,bic} | i{16,32} | +v lanes
v{add,sub} | i{8,16,32,64} f32 | =v? v v
vq{add,sub} v{,q,r,qr}shl | {s,u}{8,16,32,64} | =v? v v
v{hadd,rhadd,hsub} | {s,u}{8,16,32} | =v? v v
v{max,min,abd} | {s,u}{8,16,32} f32 | =v? v v
vc{ge,gt} | {s,u}{8,16,32} f32 | =v? v v
vceq | i{8,16,32} f32 | =v? v v; =v? v #0
vc{ge,gt,le,lt} | s{8,16,32} f32 | =v? v #0
v{acge,acgt,recps,rsqrts} | f32 | =v? v v
v{max,min}nm | f32 | =v v v
vtst | {8,16,32} | =v? v v
vaba | {s,u}{8,16,32} | +v v v
vmul | i{8,16,32} p8 f32 | =v? v v
vmul | i{16,32} f32 | =v? v scalar
vml{a,s} | i{8,16,32} f32 | +v v v
vml{a,s} | i{16,32} f32 | +v v scalar
vfm{a,s} | f32 | +v v v
vq{,r}dmulh | s{16,32} | =v? v v; =v? v scalar
vpadd | i{8,16,32} f32 | =d? d d
vp{max,min} | {s,u}{8,16,32} f32 | =d? d d
v{add,sub,abd}l | {s,u}{8,16,32} | =q d d
v{add,sub}w | {s,u}{8,16,32} | =q? q d
v{,r}{add,sub}hn | i{16,32,64} | =d q q
vmull | {s,u}{8,16,32} p{8,64} | =q d d
vmull | {s,u}{16,32} | =q d scalar
v{aba,mla,mls}l | {s,u}{8,16,32} | +q d d
vml{a,s}l | {s,u}{16,32} | +q d scalar
vqdmull | s{16,32} | =q d d; =q d scalar
vqdml{a,s}l | s{16,32} | +q d d; +q d scalar
vshl | i{8,16,32,64} | =v? v left
vqshl | {s,u}{8,16,32,64} | =v? v left
vqshlu | s{8,16,32,64} | =v? v left
v{,r}shr | {s,u}{8,16,32,64} | =v? v right
v{,r}sra | {s,u}{8,16,32,64} | +v? v right
vsli | {8,16,32,64} | +v? v left
vsri | {8,16,32,64} | +v? v right
v{,r}shrn | i{16,32,64} | =d q half
vq{,r}shrn | {s,u}{16,32,64} | =d q half
vq{,r}shrun | s{16,32,64} | =d q half
vshll | {s,u}{8,16,32} | =q d inner
vshll | i{8,16,32} | =q d whole
vmovl | {s,u}{8,16,32} | =q d
vmovn | i{16,32,64} | =d q
vqmovn | {s,u}{16,32,64} | =d q
vqmovun | s{16,32,64} | =d q
v{abs,neg} | s{8,16,32} f32 | =v v
v{qabs,qneg,cls} | s{8,16,32} | =v v
vclz | i{8,16,32} | =v v
v{cnt,rev16} | 8 | =v v
vrev32 | {8,16} | =v v
vrev64 | {8,16,32} | =v v
vpaddl | {s,u}{8,16,32} | =v v
vpadal | {s,u}{8,16,32} | +v v
v{recpe,rsqrte} | u32 f32 | =v v
vrint{a,n,p,m,x,z} | f32 | =v v
vcvt | {s,u}32.f32 f32.{s,u}32 | =v v; =v v 1..32
vcvt{a,n,p,m} | {s,u}32.f32 | =v v
vcvt | f16.f32 | =d q
vcvt | f32.f16 | =q d
v{trn,zip,uzp} | {8,16,32} | +v +v
vdup | {8,16,32} | =v x
vext | 8 | =v? v v 0..15
vtbl | 8 | =d table d
vtbx | 8 | +d table d
vld1 | {8,16,32,64} | =table [n]
vst1 | {8,16,32,64} | table [n]
vld{2,3,4} | {8,16,32} | =rows [n]
vst{2,3,4} | {8,16,32} | rows [n]
vld{1,2,3,4} | {8,16,32} | =xlist [n]; =every [n]
vst{1,2,3,4} | {8,16,32} | xlist [n]
aes{e,d} | 8 | +q q
aes{mc,imc} | 8 | =q q
sha1h | 32 | =q q
{sha1su1,sha256su0} | 32 | +q q
sha1{c,m,p,su0} sha256{h,h2,su1} | 32 | +q q q
"""


class Kind(NamedTuple):
    """A kind of operand."""

    pattern: str
    shown: str  # how an error message writes it
    holds: Callable[[int, int], bool] | None = None  # whether its first number is in range, given the bits of a lane
    limits: str = ""  # how an error message gives the number's range


def _between(low: int, high: int, step: int = 1, pattern: str = r"#-?\d+", shown: str = "#n") -> Kind:
    limits = f"from {low} to {high}" + (f", in steps of {step}" if step > 1 else "")
    return Kind(pattern, shown, lambda n, _: n in range(low, high + 1, step), limits)


def _memory(reach: int, step: int, *patterns: str) -> Kind:
    """Only an offset is held to `reach`: the count of a shift is always within it."""
    return _between(-reach, reach, step, "|".join(patterns), "[address]")


def _list(item: str, most: int) -> str:
    return rf"\{{{item}(?:, {item}){{0,{most - 1}}}\}}"


R, ANY, D, N = r"r(?:1[0-4]|\d)", r"r\d+", r"d\d+", r"#-?\d+"
BELOW_32 = r"#(?:[12]\d|3[01]|[1-9])"
SHIFT = rf"(?:(?:lsl|ror) {BELOW_32}|[la]sr (?:#32|{BELOW_32})|rrx)"
STEP_8, STEP_12 = rf"(?:{N}|-?{R})", rf"(?:{N}|-?{R}(?:, {SHIFT})?)"
LANE = rf"{D}\[\d\]"
MODES = "fiq|irq|svc|abt|und|mon"
KINDS = {
    "r": Kind(R, "r"),
    "a": Kind(ANY, "r"),  # any register, including pc
    "s": Kind(r"s\d+", "s"),
    "d": Kind(D, "d"),
    "q": Kind(r"q\d+", "q"),
    "x": Kind(LANE, "d[lane]"),
    "scalar": Kind(LANE, "d[lane]"),
    "base": Kind(f"{R}!?", "r{!}"),
    "stack": Kind("r13!?", "sp{!}"),
    "shifted": Kind(f"{ANY}(?:, {SHIFT})?", "r{, shift #n}"),
    "by": Kind(f"(?:lsl|lsr|asr|ror) {R}", "shift r"),
    "lsl": Kind(f"lsl {BELOW_32}", "lsl #1..31"),
    "asr": Kind(f"asr (?:#32|{BELOW_32})", "asr #1..32"),
    "bytes": Kind("ror #(?:8|16|24)", "ror #8|16|24"),
    "const": Kind(N, "#n", lambda n, _: 0 <= n < 1 << 32 and bool(immediates.operand(n)), "a byte, rotated evenly"),
    "rotated": _between(0, 255, 1, r"#\d+, #(?:[12]?[02468]|30)", "#byte, #rotation"),
    "float": Kind(r"#-?\d+\.\d+", "#float"),
    "lanes": Kind(N, "#n", immediates.fills_lanes, "one byte among zeros, or for i64 bytes of 0 and 0xff"),
    "left": Kind(N, "#n", lambda n, bits: 0 <= n < bits, "from 0 to one less than a lane's width"),
    "right": Kind(N, "#n", lambda n, bits: 0 < n <= bits, "from 1 to a lane's width"),
    "half": Kind(N, "#n", lambda n, bits: 0 < n <= bits // 2, "from 1 to half of a lane's width"),
    "inner": Kind(N, "#n", lambda n, bits: 0 < n < bits, "from 1 to a lane's width"),
    "whole": Kind(N, "#n", lambda n, bits: n == bits, "from 1 to a lane's width, and for an i type that width"),
    "to": _between(8 - (1 << 25), 4 + (1 << 25), 4, r"\.[-+]\d+", ".+offset, a block or a symbol"),
    "[r]": Kind(rf"\[{R}\]", "[r]"),
    "[12]": _memory(4095, 1, rf"\[{ANY}(?:, {STEP_12})?\]", rf"\[{R}, {STEP_12}\]!", rf"\[{R}\], {STEP_12}"),
    "[8]": _memory(255, 1, rf"\[{ANY}(?:, {STEP_8})?\]", rf"\[{R}, {STEP_8}\]!", rf"\[{R}\], {STEP_8}"),
    "[12t]": _memory(4095, 1, rf"\[{R}\], {STEP_12}"),
    "[8t]": _memory(255, 1, rf"\[{R}\], {STEP_8}"),
    "[p]": _memory(4095, 1, rf"\[{ANY}(?:, {STEP_12})?\]"),
    "[v]": _memory(1020, 4, rf"\[{ANY}(?:, {N})?\]"),
    "[c]": _memory(1020, 4, rf"\[{ANY}(?:, {N})?\]", rf"\[{R}, {N}\]!", rf"\[{R}\], (?:{N}|\{{\d+\}})"),
    "[n]": Kind(rf"\[{R}(?::(?:16|32|64|128|256))?\](?:!|, r(?:1[0124]|\d))?", "[r{:align}]{! or , r}"),
    "rlist": Kind(_list(ANY, 16), "{r, ...}"),
    "rlist^": Kind(_list(ANY, 16) + r"\^", "{r, ...}^"),
    "slist": Kind(_list(r"s\d+", 32), "{s, ...}"),
    "dlist": Kind(_list(D, 16), "{up to 16 d}"),
    "table": Kind(_list(D, 4), "{up to 4 d}"),
    "rows": Kind(_list(D, 4), "{d, ...}"),
    "xlist": Kind(_list(LANE, 4), "{d[lane], ...}"),
    "every": Kind(_list(rf"{D}\[\]", 4), "{d[], ...}"),
    "p": Kind(r"p(?:1[2-5]|\d)", "p0..9|p12..15"),  # 10 and 11 are VFP and NEON, whose effects would be missed
    "c": Kind(r"c(?:1[0-5]|\d)", "c0..15"),
    "psr": Kind("apsr|spsr", "apsr|cpsr|spsr"),
    "fields": Kind(r"[cs]psr_(?=\w)f?s?x?c?", "cpsr_fsxc|spsr_fsxc"),
    "banked": Kind(
        rf"(?:r8|r9|r1[012])_(?:usr|fiq)|(?:sp|lr)_(?:usr|{MODES})|spsr_(?:{MODES})|(?:sp|elr|spsr)_hyp", "sp_svc, ..."
    ),
    "control": Kind("fpscr|fpexc|fpsid|fpinst2?", "fpscr|fpexc|fpsid"),
    "feature": Kind("mvfr[012]", "mvfr0..2"),
    "barrier": Kind("sy|st|ld|[ino]sh(?:st|ld)?", "sy|st|ish|ishst|..."),
    "aif": Kind("(?=[aif])a?i?f?", "aif"),
}


class Form(NamedTuple):
    types: str  # as "s32.f64", or ""
    kinds: tuple[str, ...]
    marks: tuple[str, ...]  # for each operand: "=", "+", "~" or ""
    optional_result: bool  # the result may be left out when it is also the first source
    conditional: bool


@cache
def kind(name: str) -> Kind:
    low, dots, high = name.partition("..")
    return _between(int(low), int(high)) if dots else KINDS.get(name) or Kind(name, name)


def expand(words: str) -> Iterator[str]:
    """Each word, with its braces expanded as in a shell."""
    for word in words.split():
        if braces := re.search(r"\{(.*?)\}", word):
            for choice in braces[1].split(","):
                yield from expand(word[: braces.start()] + choice + word[braces.end() :])
        else:
            yield word


def _forms(types: str, operands: str, conditional: bool) -> Iterator[Form]:
    """`f` is the register for the float type, and `v` is d throughout or q throughout."""
    words = operands.split()
    kinds = [word.strip("=+~?") for word in words]
    marks = tuple(word[0] if word[0] in "=+~" else "" for word in words)
    for vector in ("d", "q") if "v" in kinds else ("d",):
        chosen = {"v": vector, "f": "d" if "f64" in types else "s"}
        yield Form(types, tuple(chosen.get(name, name) for name in kinds), marks, "?" in operands, conditional)


def _table() -> dict[str, list[Form]]:
    table: dict[str, list[Form]] = {}
    for rows in (CONDITIONAL, UNCONDITIONAL):
        for row in rows.strip().splitlines():
            names, types, choices = row.split("|")
            forms = [
                form
                for each in [*expand(types)] or [""]
                for operands in choices.split(";")
                for form in _forms(each, operands, rows is CONDITIONAL)
            ]
            for name in expand(names):
                table.setdefault(name, []).extend(forms)
    return table


FORMS = _table()

"""The V extension: its instructions, how many registers each operand covers, and which may not overlap."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from .fields import VECTORS, Field, Value

# Under a heading for the manual's OPI, OPM or OPF come lines of
#     forms | operands: mnemonic=funct6 ...
# Each form is a key of SOURCES, and fills the `*` of the operands and of the mnemonic. `/n` is a code in vs1's place.
ARITHMETIC = """
[i]
vxi | vd, vs2, *, vm:           vadd.v*=00 vand.v*=09 vor.v*=0a vxor.v*=0b vsaddu.v*=20 vsadd.v*=21
vx  | vd, vs2, *, vm:           vsub.v*=02 vminu.v*=04 vmin.v*=05 vmaxu.v*=06 vmax.v*=07
vx  | vd, vs2, *, vm:           vssubu.v*=22 vssub.v*=23 vsmul.v*=27
xi  | vd, vs2, *, vm:           vrsub.v*=03
vxu | vd, vs2, *, vm:           vrgather.v*=0c vsll.v*=25 vsrl.v*=28 vsra.v*=29 vssrl.v*=2a vssra.v*=2b
v   | vd, vs2, vs1.eew, vm:     vrgatherei16.vv=0e
xu  | vdp, vs2, *, vm:          vslideup.v*=0e
xu  | vd, vs2, *, vm:           vslidedown.v*=0f
vxi | vd, vs2, *, v0:           vadc.v*m=10 vmerge.v*m=17
vx  | vd, vs2, *, v0:           vsbc.v*m=12
vxi | vd.mask, vs2, *, v0:      vmadc.v*m=11
vx  | vd.mask, vs2, *, v0:      vmsbc.v*m=13
vxi | vd.mask, vs2, *:          vmadc.v*=11
vx  | vd.mask, vs2, *:          vmsbc.v*=13
vxi | vd, *:                    vmv.v.*=17
vxi | vd.mask, vs2, *, vm:      vmseq.v*=18 vmsne.v*=19 vmsleu.v*=1c vmsle.v*=1d
vx  | vd.mask, vs2, *, vm:      vmsltu.v*=1a vmslt.v*=1b
xi  | vd.mask, vs2, *, vm:      vmsgtu.v*=1e vmsgt.v*=1f
vxu | vd, vs2.wide, *, vm:      vnsrl.w*=2c vnsra.w*=2d vnclipu.w*=2e vnclip.w*=2f
i   | vd.whole, vs2.whole:      vmv1r.v=27/0 vmv2r.v=27/1 vmv4r.v=27/3 vmv8r.v=27/7
v   | vdp.one, vs2, vs1.one, vm: vwredsumu.vs=30 vwredsum.vs=31
[m]
v   | vdp.one, vs2, vs1.one, vm: vredsum.vs=00 vredand.vs=01 vredor.vs=02 vredxor.vs=03
v   | vdp.one, vs2, vs1.one, vm: vredminu.vs=04 vredmin.vs=05 vredmaxu.vs=06 vredmax.vs=07
vx  | vd, vs2, *, vm:           vaaddu.v*=08 vaadd.v*=09 vasubu.v*=0a vasub.v*=0b
vx  | vd, vs2, *, vm:           vdivu.v*=20 vdiv.v*=21 vremu.v*=22 vrem.v*=23
vx  | vd, vs2, *, vm:           vmulhu.v*=24 vmul.v*=25 vmulhsu.v*=26 vmulh.v*=27
x   | vd, vs2, *, vm:           vslide1up.vx=0e vslide1down.vx=0f
v   | rd, vs2.one:              vmv.x.s=10
x   | vdp.one, *:               vmv.s.x=10
v   | rd, vs2.mask, vm:         vcpop.m=10/10 vfirst.m=10/11
v   | vd, vs2.part, vm:         vzext.vf8=12/2 vsext.vf8=12/3 vzext.vf4=12/4 vsext.vf4=12/5
v   | vd, vs2.part, vm:         vzext.vf2=12/6 vsext.vf2=12/7
v   | vd.mask, vs2.mask, vm:    vmsbf.m=14/1 vmsof.m=14/2 vmsif.m=14/3
v   | vd, vs2.mask, vm:         viota.m=14/10
v   | vd, vm:                   vid.v=14/11
v   | vd, vs2, vs1.mask:        vcompress.vm=17
v   | vd.mask, vs2.mask, vs1.mask: vmandn.mm=18 vmand.mm=19 vmor.mm=1a vmxor.mm=1b
v   | vd.mask, vs2.mask, vs1.mask: vmorn.mm=1c vmnand.mm=1d vmnor.mm=1e vmxnor.mm=1f
vx  | vds, *, vs2, vm:          vmadd.v*=29 vnmsub.v*=2b vmacc.v*=2d vnmsac.v*=2f
vx  | vd.wide, vs2, *, vm:      vwaddu.v*=30 vwadd.v*=31 vwsubu.v*=32 vwsub.v*=33
vx  | vd.wide, vs2, *, vm:      vwmulu.v*=38 vwmulsu.v*=3a vwmul.v*=3b
vx  | vd.wide, vs2.wide, *, vm: vwaddu.w*=34 vwadd.w*=35 vwsubu.w*=36 vwsub.w*=37
vx  | vds.wide, *, vs2, vm:     vwmaccu.v*=3c vwmacc.v*=3d vwmaccsu.v*=3f
x   | vds.wide, *, vs2, vm:     vwmaccus.vx=3e
[f]
vf  | vd, vs2, *, vm:           vfadd.v*=00 vfsub.v*=02 vfmin.v*=04 vfmax.v*=06 vfdiv.v*=20 vfmul.v*=24
vf  | vd, vs2, *, vm:           vfsgnj.v*=08 vfsgnjn.v*=09 vfsgnjx.v*=0a
f   | vd, vs2, *, vm:           vfslide1up.vf=0e vfslide1down.vf=0f vfrdiv.vf=21 vfrsub.vf=27
v   | vdp.one, vs2, vs1.one, vm: vfredusum.vs=01 vfredosum.vs=03 vfredmin.vs=05 vfredmax.vs=07
v   | vdp.one, vs2, vs1.one, vm: vfwredusum.vs=31 vfwredosum.vs=33
v   | fd, vs2.one:              vfmv.f.s=10
f   | vdp.one, *:               vfmv.s.f=10
v   | vd, vs2, vm:              vfcvt.xu.f.v=12/0 vfcvt.x.f.v=12/1 vfcvt.f.xu.v=12/2 vfcvt.f.x.v=12/3
v   | vd, vs2, vm:              vfcvt.rtz.xu.f.v=12/6 vfcvt.rtz.x.f.v=12/7
v   | vd.wide, vs2, vm:         vfwcvt.xu.f.v=12/8 vfwcvt.x.f.v=12/9 vfwcvt.f.xu.v=12/a vfwcvt.f.x.v=12/b
v   | vd.wide, vs2, vm:         vfwcvt.f.f.v=12/c vfwcvt.rtz.xu.f.v=12/e vfwcvt.rtz.x.f.v=12/f
v   | vd, vs2.wide, vm:         vfncvt.xu.f.w=12/10 vfncvt.x.f.w=12/11 vfncvt.f.xu.w=12/12 vfncvt.f.x.w=12/13
v   | vd, vs2.wide, vm:         vfncvt.f.f.w=12/14 vfncvt.rod.f.f.w=12/15
v   | vd, vs2.wide, vm:         vfncvt.rtz.xu.f.w=12/16 vfncvt.rtz.x.f.w=12/17
v   | vd, vs2, vm:              vfsqrt.v=13/0 vfrsqrt7.v=13/4 vfrec7.v=13/5 vfclass.v=13/10
f   | vd, vs2, *, v0:           vfmerge.vfm=17
f   | vd, *:                    vfmv.v.f=17
vf  | vd.mask, vs2, *, vm:      vmfeq.v*=18 vmfle.v*=19 vmflt.v*=1b vmfne.v*=1c
f   | vd.mask, vs2, *, vm:      vmfgt.vf=1d vmfge.vf=1f
vf  | vds, *, vs2, vm:          vfmadd.v*=28 vfnmadd.v*=29 vfmsub.v*=2a vfnmsub.v*=2b
vf  | vds, *, vs2, vm:          vfmacc.v*=2c vfnmacc.v*=2d vfmsac.v*=2e vfnmsac.v*=2f
vf  | vd.wide, vs2, *, vm:      vfwadd.v*=30 vfwsub.v*=32 vfwmul.v*=38
vf  | vd.wide, vs2.wide, *, vm: vfwadd.w*=34 vfwsub.w*=36
vf  | vds.wide, *, vs2, vm:     vfwmacc.v*=3c vfwnmacc.v*=3d vfwmsac.v*=3e vfwnmsac.v*=3f
"""
SOURCES = {"v": "vs1", "x": "rs1", "f": "fs1", "i": "simm5", "u": "uimm5"}
FUNCT3 = {"iv": 0, "fv": 1, "mv": 2, "ii": 3, "iu": 3, "ix": 4, "ff": 5, "mx": 6}
WIDTHS = {8: 0, 16: 5, 32: 6, 64: 7}
UNMASKED = 1 << 25

_MASKABLE = """
vneg.v D, A = vrsub.vx D, A, zero;          vnot.v D, A = vxor.vi D, A, -1
vwcvt.x.x.v D, A = vwadd.vx D, A, zero;     vwcvtu.x.x.v D, A = vwaddu.vx D, A, zero
vncvt.x.x.w D, A = vnsrl.wx D, A, zero;     vpopc.m D, A = vcpop.m D, A
vfneg.v D, A = vfsgnjn.vv D, A, A;          vfabs.v D, A = vfsgnjx.vv D, A, A
vmsgt.vv D, A, B = vmslt.vv D, B, A;        vmsgtu.vv D, A, B = vmsltu.vv D, B, A
vmsge.vv D, A, B = vmsle.vv D, B, A;        vmsgeu.vv D, A, B = vmsleu.vv D, B, A
vmfgt.vv D, A, B = vmflt.vv D, B, A;        vmfge.vv D, A, B = vmfle.vv D, B, A
vfredsum.vs D, A, B = vfredusum.vs D, A, B; vfwredsum.vs D, A, B = vfwredusum.vs D, A, B
"""
VECTOR_ALIASES = f"""{_MASKABLE}{re.sub(r"(?=[;=]|$)", ", M ", _MASKABLE.strip(), flags=re.M)}
vmmv.m D, A = vmand.mm D, A, A;             vmnot.m D, A = vmnand.mm D, A, A
vmclr.m D = vmxor.mm D, D, D;               vmset.m D = vmxnor.mm D, D, D
vmandnot.mm D, A, B = vmandn.mm D, A, B;    vmornot.mm D, A, B = vmorn.mm D, A, B
vl1r.v D, N(A) = vl1re8.v D, N(A);          vl2r.v D, N(A) = vl2re8.v D, N(A)
vl4r.v D, N(A) = vl4re8.v D, N(A);          vl8r.v D, N(A) = vl8re8.v D, N(A)
vle1.v D, N(A) = vlm.v D, N(A);             vse1.v D, N(A) = vsm.v D, N(A)
"""

# These read lanes other than the one that they write, so their result is apart from every source.
APART = re.compile(r"vf?slide1?up|vrgather|vcompress|viota|vms[bio]f|v[sz]ext|vl[uo]xseg")


def instructions() -> Iterator[tuple[str, str, int]]:
    """Each one's mnemonic, operands and bits."""
    yield "vsetvli", "rd, rs1, vtype", 0x7057
    yield "vsetivli", "rd, uimm5, vtype", 0xC0007057
    yield "vsetvl", "rd, rs1, rs2", 0x80007057
    for mnemonic, operands, bits in (*_arithmetic(), *_transfers("l", "vd", 0x07), *_transfers("s", "vs3", 0x27)):
        yield mnemonic, operands, bits if operands.endswith(("vm", "v0")) else bits | UNMASKED


def _arithmetic() -> Iterator[tuple[str, str, int]]:
    for section in ARITHMETIC.split("[")[1:]:
        for forms, operands, entries in re.findall(r"(\w+) *\| (.*):(.*)", section):
            for name, funct6, code in re.findall(r"(\S+)=(\w+)/?(\w*)", entries):
                for form in forms:
                    bits = int(funct6, 16) << 26 | int(code or "0", 16) << 15 | FUNCT3[section[0] + form] << 12 | 0x57
                    yield name.replace("*", form.replace("u", "i")), operands.replace("*", SOURCES[form]), bits


def _transfers(verb: str, data: str, opcode: int) -> Iterator[tuple[str, str, int]]:
    yield f"v{verb}m.v", f"{data}.mask, 0(rs1)", 11 << 20 | opcode
    for width, code in WIDTHS.items():
        for count in range(1, 9):
            bits, seg = count - 1 << 29 | code << 12 | opcode, f"seg{count}" * (count > 1)
            yield f"v{verb}{seg}e{width}.v", f"{data}.eew, 0(rs1), vm", bits
            yield f"v{verb}s{seg}e{width}.v", f"{data}.eew, 0(rs1), rs2, vm", bits | 2 << 26
            yield f"v{verb}ux{seg}ei{width}.v", f"{data}, 0(rs1), vs2.eew, vm", bits | 1 << 26
            yield f"v{verb}ox{seg}ei{width}.v", f"{data}, 0(rs1), vs2.eew, vm", bits | 3 << 26
            if verb == "l":
                yield f"vl{seg}e{width}ff.v", "vd.eew, 0(rs1), vm", bits | 16 << 20
            if count in (1, 2, 4, 8) and (verb == "l" or width == 8):
                name = f"vl{count}re{width}.v" if verb == "l" else f"vs{count}r.v"
                yield name, f"{data}.whole, 0(rs1)", bits | 8 << 20


def _number(pattern: str, mnemonic: str) -> int:
    found = re.search(pattern, mnemonic)
    return int(found[1]) if found else 1


def segments(mnemonic: str) -> int:
    """How many fields a segment load or store has, or 1 for any other instruction."""
    return _number(r"seg(\d)", mnemonic)


def span(mnemonic: str, position: int, shape: str, vtype: int = 0b011_101) -> int:
    """How many registers an operand covers. The default vtype is e64, mf8, under which they are fewest."""
    sew = 8 << (vtype >> 3 & 7)
    lmul = 2.0 ** ((vtype & 7 ^ 4) - 4)  # the low three bits are its logarithm, with a sign
    count = {
        "group": lmul,
        "wide": 2 * lmul,
        "part": lmul / _number(r"vf(\d)$", mnemonic),
        "eew": lmul * _number(r"ei?(\d+)", mnemonic) / sew,
        "whole": _number(r"(\d)r", mnemonic),
    }.get(shape, 1)
    return max(1, int(count)) * (segments(mnemonic) if position == 0 else 1)


def conflict(mnemonic: str, operands: Sequence[tuple[int, Value, Field]], xlen: int) -> str:
    """Why these operands, each with its position, are reserved whatever vtype is; or nothing."""
    if xlen == 32 and "ei64" in mnemonic:
        return "64-bit indices exist only on RV64"
    vectors = [(at, VECTORS.index(str(value)), field) for at, value, field in operands if field.shape]
    for at, number, field in vectors:
        count = span(mnemonic, at, field.shape)
        if field.shape == "whole" and number % count:
            return f"a group of {count} registers starts at a multiple of {count}, and v{number} is not one"
        if number + count > 32:
            return f"{count} registers from v{number} run past v31"
    if not vectors or vectors[0][2].access == "r":
        return ""
    (_, first, result), apart = vectors[0], APART.match(mnemonic)
    masked = any(value in ("v0", "v0.t") and not field.shape for _, value, field in operands)
    if masked and first == 0 and (apart or result.shape not in ("mask", "one")):
        return "the result cannot go to v0, which holds the mask"
    for _, number, field in vectors[1:]:
        if (apart or (result.shape, field.shape) == ("wide", "group")) and 0 <= number - first < segments(mnemonic):
            return "its result cannot overlap that source; use another register or variable"
    return ""

"""What a C compiler's flags ask of a build. One that changes the ABI is honoured or refused; most mean nothing."""

from __future__ import annotations

import re

from ..base.errors import Error
from ..plugins import find_target
from ..target.options import LANDING_PADS, CFlags, Options, Variant
from ..target.target import Target

CPU, ABI = "-m(arch|cpu|fpu)=.*", "-m(float-)?abi=.*|-m(soft|hard)-float|--?target.*"
FOR_HEADERS = (
    r"-[IDU].*|-i(nclude|macros|system|quote|dirafter|sysroot).*|--(sysroot|include)(=.*)?|-Wp,-[DU].*|-nostdinc"
    r"|-std=.*|-ansi|-pthread|-f(no-)?(short-(enums|wchar)|(un)?signed-char|ms-extensions)|-f(freestanding|hosted)"
)
REFUSED = (
    r"-m(big-endian|be8|be32|x32|16|align-double|ms-bitfields|fdpic|single-pic-base|no-div|pure-code|execute-only)|-EB"
    r"|-m(iamcu|long-double-64|structure-size-boundary=(32|64))|-fsso-struct=big-endian"
    r"|-f(pack-struct(=.*)?|(un|no-)signed-bitfields|ropi|sanitize=(.*,)?kcfi(,.*)?)|@.*|--config.*"
)
# The later flags that undo some of those.
UNDONE_BY = {
    "-mbig-endian|-EB": "-mlittle-endian|-EL",
    "-fpack-struct": "-fno-pack-struct",
    "-mms-bitfields": "-mno-ms-bitfields",
    "-malign-double": "-mno-align-double",
    "-f(un|no-)signed-bitfields": "-f(no-un)?signed-bitfields",
    "-fsanitize=.*": "-fno-sanitize=(.*,)?(kcfi|all)(,.*)?",
}
# Each chooses one hardening, or none. `Target.hardenings` has those that a target can honour.
HARDENINGS = ("-mfunction-return=.*", "-mindirect-branch=.*", "-m(no-)?retpoline.*", "-mharden-sls=.*",
              "-fcf-protection(=.*)?", "-mbranch-protection=.*", "-msign-return-address=.*")  # fmt: skip


def choose_target(name: str | None, cpu: str | None, abi: str | None, flags: CFlags) -> Target:
    if not flags.words:
        return find_target(name, cpu, abi)
    usual = find_target(name, cpu, abi)
    variant = _variant(flags, usual)

    def target(flags: CFlags) -> Target:
        named_cpu, named_abi = usual.chosen_by(flags, cpu)
        return find_target(name, named_cpu, named_abi or abi, variant)

    try:
        chosen = target(flags)
    except Error as error:
        raise Error(
            f"cannot honour {' '.join(flags.every(f'{CPU}|{ABI}|-m(no-sse|general).*'))}: {error.message}"
        ) from None
    if cpu and (named := flags.every(CPU)) and target(flags.without(CPU)).cpu != chosen.cpu:
        raise Error(f"cpu={cpu!r} contradicts {' '.join(named)}; drop one")
    if abi and (named := flags.every(ABI)) and find_target(name, chosen.cpu, abi).abi != chosen.abi:
        raise Error(f"abi={abi!r} contradicts {' '.join(named)}; drop one")
    return chosen


def joined(first: CFlags, second: CFlags) -> CFlags:
    """A build's flags and its script's."""
    for name in "-march", "-mcpu", "-mfpu", "-mabi", "-mfloat-abi":
        if (one := first.value(name)) and (other := second.value(name)) and one != other:
            raise Error(f"the script asks for {name}={other}, but this build has {name}={one}; drop one")
    size = len(second.words)
    repeated = any(first.words[at : at + size] == second.words for at in range(len(first.words) + 1))
    return first if repeated else CFlags(first.words + second.words)


def options_for(flags: CFlags, target: Target) -> Options:
    if not flags.words:
        return Options()
    from ..c.flags import fixed_registers

    _refuse_other_abis(flags, target)
    hardening = frozenset(word for pattern in HARDENINGS for word in _hardening(flags.last(pattern), target))
    # -fno-pie leaves -fpic as it is, but -fno-pic undoes both.
    position = flags.last("-f(pic|PIC|pie|PIE)|-fno-(pic|PIC)" if flags.last("-f(pic|PIC)") else "-f(no-)?(?i:pi[ce])")
    asks_pic, model = position[2:].lower() in ("pic", "pie"), flags.value("-mcmodel")
    if asks_pic and target.bare_metal:
        raise _refusal(position, target)
    pic = asks_pic or not (position or target.bare_metal)
    hidden = flags.value("-fvisibility") in ("hidden", "internal")
    unwinds = flags.switch("-funwind-tables", False) or flags.switch("-fexceptions", False)
    return Options(
        debug=flags.last(r"-g(gdb)?\d?|-gdwarf(-\d)?|-gline-tables-only")[-1:] not in ("", "0"),
        frame_pointers=not flags.switch("-fomit-frame-pointer", True),
        landing_pads=LANDING_PADS in hardening,
        fixed=fixed_registers(flags.every("-ffixed-.*"), target),
        pic=pic,
        got=asks_pic or model in ("medium", "large") or (pic and not (hidden or model)),
        hidden=hidden,
        jump_tables=flags.switch("-fjump-tables", not hardening & target.bars_jump_tables),
        unwind_tables=unwinds or flags.switch("-fasynchronous-unwind-tables", not target.bare_metal),
        stack_probes=flags.switch("-fstack-clash-protection", True),
        stack_note=not target.bare_metal,
        function_sections=flags.switch("-ffunction-sections", False),
        data_sections=flags.switch("-fdata-sections", False),
        hardening=hardening,
    )


def _variant(flags: CFlags, usual: Target) -> Variant:
    char = flags.last("-f(no-)?(un)?signed-char")
    align = None
    if stack := flags.last("-m(stack-alignment|preferred-stack-boundary)=.*"):
        number = int(found[0]) if (found := re.search(r"(?<==)\d{1,3}$", stack)) else 0
        align = number if "alignment" in stack else 1 << number
        if align not in (usual.stack_align, *usual.lesser_stack_aligns):
            raise _refusal(stack, usual)
    strict = flags.last("-m(no-)?(strict-align|unaligned-access)") in ("-mstrict-align", "-mno-unaligned-access")
    signed = char in ("-fsigned-char", "-fno-unsigned-char") if char else None
    return Variant(signed, flags.switch("-fshort-enums", False), align, strict)


def _hardening(flag: str, target: Target) -> tuple[str, ...]:
    if not flag or flag.startswith("-mno-") or flag.endswith(("=none", "=keep")):
        return ()
    if flag not in target.hardenings:
        raise _refusal(flag, target)
    return target.hardenings[flag]


def _refuse_other_abis(flags: CFlags, target: Target) -> None:
    from ..c.flags import fixed_by, known_scopes

    for flag in flags.every(REFUSED):
        undoing = [undo for pattern, undo in UNDONE_BY.items() if re.fullmatch(pattern, flag)]
        if flags.last("|".join([re.escape(flag), *undoing])) == flag:
            raise _refusal(flag, target)
    if (size := flags.last("-m(32|64)")) and size != f"-m{target.bits}":
        raise Error(f"the flag {size} contradicts the target {target.name}; choose another target")
    if (triple := flags.triple()) and not re.fullmatch(target.triples, triple):
        raise Error(f"the flag --target={triple} contradicts the target {target.name}; choose another target")
    if (incoming := flags.last("-mincoming-stack-boundary=[23]")) and 1 << int(incoming[-1]) < target.stack_align:
        raise _refusal(incoming, target)
    for flag in flags.every("-ffixed-(?!point$).*"):
        if not fixed_by(flag, target):
            raise Error(f"the flag {flag} names no register of {target.name}")
    for flag, scope in known_scopes(flags.every("-.*"), target):
        # The CPU has been chosen by the flags about floats, so one that still casts doubt was later undone.
        if scope != "floats" or (target.float_sizes and not re.fullmatch("-mno-sse2?|-msoft-float", flag)):
            raise _refusal(flag, target)


def _refusal(flag: str, target: Target) -> Error:
    return Error(f"SPASM cannot honour the flag {flag} on {target.name}")

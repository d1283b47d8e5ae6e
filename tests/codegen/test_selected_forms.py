"""All that the selectors write is held to GNU as, and the sweep that draws it out of them is held to their source."""

import re
import subprocess
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import capstone
import pytest

import spasm
import spasm_arm
from assemblers import FENCE, GNU
from keystones import IN_USE, encoded, fresh_llvm, misread
from reach import unreached
from riscv_samples import for_gnu
from spasm.ir.code import REF
from spasm.passes import assemble
from spasm_arm.thumb import shorten
from sweep import sweep
from toolchain import run, tool

BACKENDS = Path(spasm_arm.__file__).parent.parent
# The targets that share selectors, and the files that write their instructions.
FAMILIES = {
    "x86": (["x86_64", "i386"], ["spasm_x86/select/*.py", "spasm_x86/frame.py"]),
    "a64": (["aarch64"], [f"spasm_arm/a64/{name}.py" for name in ("select", "atomics", "frame", "immediates")]),
    "a32": (
        ["armv7", "armv7m"],
        [f"spasm_arm/a32/{name}.py" for name in ("select", "atomics", "frame", "immediates")]
        + [f"spasm_arm/{name}.py" for name in ("common/fusions", "common/select", "thumb/select", "thumb/shorten")],
    ),
    "riscv": (["riscv64", "riscv32"], ["spasm_riscv/select/*s.py", "spasm_riscv/frame.py"]),
}
NEVER_ASKED = "return f'vmov {d}, {a}'"  # A32's copy between banks; lowering asks for the bits of a float instead
DECODERS = {
    "x86_64": (capstone.CS_ARCH_X86, capstone.CS_MODE_64),
    "i386": (capstone.CS_ARCH_X86, capstone.CS_MODE_32),
    "aarch64": (capstone.CS_ARCH_ARM64, capstone.CS_MODE_ARM),
    "armv7": (capstone.CS_ARCH_ARM, capstone.CS_MODE_ARM),
    "armv7m": (capstone.CS_ARCH_ARM, capstone.CS_MODE_THUMB),
}


class Swept(NamedTuple):
    written: dict  # by target, pairs of a text and its bytes
    asked: dict  # by mode of keystone, the texts that it encoded
    refusals: list
    missed: set  # the selectors' lines that never ran, and Thumb's short spellings that were never met


def instructions(obj):
    """Each as text that can be assembled alone, with its bytes."""
    contents = obj._contents
    for name, lines in contents.lines.items():
        data = contents.sections[contents.symbols[name].section].data
        labels = {line.text[:-1]: line.offset for line in lines if not line.size}
        for line in lines:
            if line.size and not line.text.startswith("."):
                text = line.text if "_GLOBAL_" in line.text else line.template.replace(REF, "symbol") or line.text
                for label in re.findall(r"\.L\w+", text):
                    text = text.replace(label, f"(.{labels[label] - line.offset:+})")
                yield text, bytes(data[line.offset : line.offset + line.size])


@pytest.fixture(scope="module", params=FAMILIES)
def swept(request):
    targets, patterns = FAMILIES[request.param]
    written, refusals = defaultdict(set), []
    files, respell, long = [file for pattern in patterns for file in BACKENDS.glob(pattern)], shorten._respelt, set()
    with unreached(files) as missed, pytest.MonkeyPatch.context() as patch:
        patch.setattr(shorten, "_respelt", lambda text, live: long.add(text) or respell(text, live))
        # Other tests leave texts in these, which would hide the sweep's own.
        assemblers = [assembler for target in targets for assembler in IN_USE.get(target, ())]
        assemble._encodings.cache_clear()
        for assembler in assemblers:
            for text in encoded(assembler):
                del assembler.known[text]
        for target in targets:
            for cpu, name, outcome in sweep(target):
                if isinstance(outcome, spasm.Error):
                    refusals.append(f"{cpu} {name}: {outcome}")
                else:
                    option = ".option norvc; " if re.fullmatch(r"rv\d+g", cpu) else ".option rvc; " * (cpu[:2] == "rv")
                    written[target] |= {(option + text, code) for text, code in instructions(outcome)}
    asked = {assembler: encoded(assembler) for assembler in assemblers}
    if "armv7m" in targets:
        rules = shorten.ALWAYS + shorten.IF_FLAGS_ARE_DEAD
        missed |= {rule for rule, _ in rules if not any(map(re.compile(rule).fullmatch, long))}
    return Swept(written, asked, refusals, missed)


def gnu_as(target, texts, folder):
    """The bytes of each. It must take them all with no warning, since it only warns of a number that it cuts."""
    first, flags = GNU[target][0]
    lines = [first, *(f'{for_gnu(text) if "czero" in text else text}; .ascii "{FENCE}"' for text in texts), ""]
    (folder / "a.s").write_text("\n".join(lines))
    said = subprocess.run([tool(target, "as"), *flags.split(), "a.s"], cwd=folder, capture_output=True, text=True)
    complaints = [f"{texts[int(n) - 2]}: {why}" for n, why in re.findall(r"a\.s:(\d+): (.*)", said.stderr)]
    assert not said.stderr, "\n".join(complaints)
    run(tool(target, "objcopy"), "-Obinary", "-j.text", "a.out", cwd=folder)
    return (folder / "a.out").read_bytes().split(FENCE.encode())[:-1]


def meaning(target, code):
    """What capstone reads in all of these bytes, or else the bytes."""
    found = list(capstone.Cs(*DECODERS[target]).disasm_lite(code, 0)) if target in DECODERS else []
    if sum(size for _, size, _, _ in found) != len(code):
        return code.hex()
    return [f"{name} {operands}" for _, _, name, operands in found]


def test_gnu_as_gives_the_same_instructions(swept, tmp_path):
    wrong = []
    for target, written in swept.written.items():
        texts, codes = zip(*sorted(written), strict=True)
        for text, ours, theirs in zip(texts, codes, gnu_as(target, texts, tmp_path), strict=True):
            if ours != theirs and meaning(target, ours) != meaning(target, theirs):
                wrong.append(f"{target}: `{text}` is {meaning(target, ours)}, not {meaning(target, theirs)}")
    assert not wrong, "\n".join(wrong)


def test_no_selector_writes_what_its_encoder_refuses(swept):
    refused = [refusal for refusal in swept.refusals if re.search("encod|internal", refusal)]
    assert not refused, "\n".join(refused)


def test_no_bytes_depend_on_keystones_radix(swept):
    assemblers = [assembler for target in swept.written for assembler in IN_USE.get(target, ())]
    assert [text for assembler in assemblers for text in misread(assembler)] == []


def test_llvm_gives_keystones_bytes(swept):
    assert not swept.asked or sum(map(len, swept.asked.values())) > 5000
    for assembler, texts in swept.asked.items():
        theirs = fresh_llvm(assembler).encode_all(texts)
        assert dict(zip(texts, theirs, strict=True)) == {text: assembler.known[text] for text in texts}


def test_the_sweep_reaches_every_line_that_writes_an_instruction(swept):
    missed = sorted(line for line in swept.missed if not line.endswith(NEVER_ASKED))
    assert not missed, "\n".join(["add a case to tests/support/sweep.py for", *missed])

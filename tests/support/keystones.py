"""keystone's engines in each of the two states that the heap can leave them in, and their stand-ins."""

from contextlib import suppress

import keystone

from arm_samples import instance
from spasm.target.keystone import Keystone
from spasm.target.llvm import Llvm
from spasm_arm.a32.encoding.assemblers import KEYSTONE_V7, KEYSTONE_V8
from spasm_arm.a32.encoding.forms import FORMS
from spasm_arm.a64.encoding.assembler import KEYSTONE
from spasm_arm.a64.encoding.decode import decode
from spasm_x86.target import I386, X86_64

IN_USE = {
    "x86_64": [X86_64.keystone],
    "i386": [I386.keystone],
    "aarch64": [KEYSTONE],
    "armv7": [KEYSTONE_V8, KEYSTONE_V7],
}


def fresh(like):
    return Keystone(like.arch, *like.modes, stand_in=like.stand_in, alone=like.alone)


def fresh_llvm(like):
    return Llvm(like.stand_in.triple, like.stand_in.preamble, like.stand_in.respell)


def native_texts(target, rng, words=10_000):
    if target != "aarch64":
        return [instance(rng, name, form) for name, forms in FORMS.items() for form in forms for _ in range(2)]
    floats = [f"fmov {to}, #{n}" for to in ("d0", "s1", "v2.4s") for n in (0, 1, 10, -10, 31, 0.0, 0.5, "1e1")]
    return floats + [text for _ in range(words) if (text := decode(rng.getrandbits(32)))]


def reads_hex(engine):
    return engine.asm(".byte 25")[0] == [0x25]


def spoil(engine):
    """Setting any option sets the radix to 16, even one that is then refused."""
    with suppress(keystone.KsError):
        engine.syntax = keystone.KS_OPT_SYNTAX_INTEL
    assert reads_hex(engine)
    return engine


def sound(like):
    """An engine that reads decimal. Those that do not are kept meanwhile, so that their memory is not used again."""
    engines = [fresh(like).engine]
    while reads_hex(engines[-1]):
        engines.append(fresh(like).engine)
    return engines[-1]


def encoded(like):
    return [text for text in like.known if text not in ("udf #0", "b .+8", ".word 0")]  # these are given by hand


def misread(like):
    """Of the texts that it has encoded, those whose bytes depend on the radix or on being respelt or in a batch."""
    texts = encoded(like)
    good, alone, batched = sound(like), fresh(like), fresh(like)
    spoil(alone.engine)
    spoil(batched.engine)
    return [
        text
        for text, code in zip(texts, batched.encode_all(texts), strict=True)
        if not good.asm(text, as_bytes=True)[0] == like.known[text] == alone.encode(text) == code
    ]

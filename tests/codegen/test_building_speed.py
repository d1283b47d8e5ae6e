"""The short cuts that make a build fast must give what the long way gives."""

import gc
import random
import subprocess
import sys
from importlib.metadata import entry_points

import pytest

import spasm
from keystones import IN_USE, fresh
from spasm import array, sig, u8
from spasm.plugins import GROUP, _points_in_folders
from spasm.target.llvm import FENCE


def x86():
    return fresh(IN_USE["x86_64"][0])


def test_a_batch_gives_each_instruction_its_own_bytes():
    rng, batched, alone = random.Random(8), x86(), x86()
    texts = [f"add r{rng.randrange(8, 16)}, {rng.getrandbits(rng.randrange(1, 31))}" for _ in range(200)]
    texts += [f"movabs rax, {int.from_bytes(FENCE[at : at + 8].encode(), 'little')}" for at in range(9)]
    batched.encode = batched.known.__getitem__  # so that none can be taken alone
    assert batched.encode_all(texts) == [alone.encode(text) for text in texts]


def test_a_bad_instruction_spoils_no_other():
    keystone = x86()
    with pytest.raises(spasm.Error, match="nonsense"):
        keystone.encode_all(["add rax, 1", "nonsense rax", "add rax, 2"])
    assert keystone.encode("add rax, 2") == bytes.fromhex("4883c002")


def test_a_literal_is_checked_though_its_like_was_seen():
    def script(B):
        with B.fn("f", regs="AX"):
            B.op.add(B.AX, 70000)
            B.asm("add ax, 70000")

    with pytest.raises(spasm.Error, match="70000 does not fit"):
        spasm.build(script, "x86_64")


def test_backends_are_found_as_importlib_finds_them():
    assert sorted(_points_in_folders()) == sorted((point.name, point.value) for point in entry_points(group=GROUP))


def test_a_failed_build_leaves_the_collector_as_it_was():
    before = gc.get_threshold()
    with pytest.raises(spasm.Error):
        spasm.build(lambda B: B.ret(), "x86_64")
    assert gc.get_threshold() == before


@pytest.mark.parametrize(("name", "register"), [("x86_64", "R11"), ("i386", "DX"), ("aarch64", "X17")])
@pytest.mark.parametrize("ending", ["ret", "fall off"])
def test_probing_a_big_frame_spares_an_argument(name, register, ending):
    def script(B):
        with B.fn("f", regs=register):
            B.mv(B.local(array(u8, 40_000))[0], 1)
            if ending == "ret":
                B.ret()

    assert spasm.Machine(spasm.build(script, name)).call("f", 42) == 42


def test_what_a_script_leaves_behind_is_finalised(tmp_path):
    script = "import spasm\nspasm.require()\nclass Log:\n    def __del__(self): print('closed')\nlog = Log()\n"
    (tmp_path / "a.py").write_text(script)
    assert subprocess.check_output([sys.executable, "-m", "spasm", "build", "a.py"], cwd=tmp_path) == b"closed\n"


@pytest.mark.parametrize("operation", ["mv", "add", "neg", "lt"])
def test_a_macro_keeps_its_own_line_between_two_of_its_caller(operation):
    def macro(B, x):
        getattr(B, operation)(x, 256)

    def script(B):
        with B.fn("f", sig(u8, x=u8)) as (x,):
            B.add(x, 1)
            macro(B, x)
            B.ret(x)

    with pytest.raises(spasm.Error, match="256 does not fit u8") as caught:
        spasm.build(script, "x86_64")
    where = caught.value.where
    assert (where.text, where.caller.text) == ("getattr(B, operation)(x, 256)", "macro(B, x)")

"""What a test does around a call: lasting values, devices, default stubs, counts, traces and coverage."""

import pytest

import spasm
from spasm import array, const, i32, ptr, sig, struct, u8, u16, u32, u64, usize, void
from spasm.machine.tracing import observers
from toolchain import every_target

Node = struct("node", next=ptr("node"), value=i32)


def summer(target):
    B = spasm.require(target)
    calls = B.data("calls", u32, 5)
    B.data("fixed", const(u32), 1)
    with B.fn("total", sig(i32, node=ptr(Node))) as (node,):
        total = B.var(i32, 0)
        B.add(calls, 1)
        with B.while_(node != 0):
            B.add(total, node.value)
            B.mv(node.value, 0)
            B.mv(node, node.next)
        B.ret(total)
    return B.finish()


@every_target
def test_handles_and_data(target):
    m = spasm.Machine(summer(target))
    tail = m.new(Node, {"value": 2, "next": {"value": 4}})
    head = {"value": 1, "next": tail}
    assert [m.call("total", head), m.call("total", tail)] == [7, 0] and head["next"] is tail
    tail.value = {"value": 9}
    assert m.call("total", tail.address) == 9 and tail.value == {"next": 0, "value": 0}
    calls = m.data("calls")
    assert calls.value == 8
    m.write(calls.address, b"\1\1")
    assert calls.value == 257


def test_mistakes_with_memory():
    obj = summer("riscv32")
    m = spasm.Machine(obj)
    for action, message in [
        (lambda: m.data("cals"), "did you mean 'calls'"),
        (lambda: m.new(u8, 256), "does not fit"),
        (lambda: m.new(3), "type"),
        (lambda: m.new(array(u8, 1 << 29)), "does not fit"),
        (lambda: m.write(m.new(u8).address, b"ab"), "1 byte past"),
        (lambda: m.write(m.data("fixed").address, b"a"), "read-only"),
        (lambda: m.write(0, "text"), "bytes"),
        (lambda: m.call("total", spasm.Machine(obj).new(Node)), "another Machine"),
        (lambda: m.mmio(1 << 32, 4), "address space"),
        (lambda: m.mmio(m.data("calls").address, 4), "call mmio earlier"),
        (lambda: (m.mmio(0, 8), m.mmio(4, 8)), "overlaps"),
        (lambda: spasm.Machine(obj, engine="qemu"), "engine must be"),
    ]:
        with pytest.raises(spasm.Error, match=message):
            action()


@every_target
@pytest.mark.parametrize("base", [0, 0x1000_0FF8, 0x6400_0000, 0x6F00_1000, 0xFFFF_FFE0])
def test_devices_at_any_address(target, base):
    B, log = spasm.require(target), []
    with B.fn("f", sig(u32, p=usize, at=usize)) as (p, at):
        B.mv(B.at(u16, p, 10), 0xBEEF)
        B.mv(B.at(u8, p, 16), B.at(u8, p, 1))
        B.ret(B.at(u32, p, at))
    m = spasm.Machine(B.finish())
    m.mmio(base, 12, read=lambda *access: log.append(access) or len(log), write=lambda *access: log.append(access))
    m.mmio(base + 16, 16, write=lambda *access: log.append(access))
    assert (m.call("f", base, 8), log) == (4, [(10, 2, 0xBEEF), (1, 1), (0, 1, 2), (8, 4)])
    for at in (12, 16):
        with pytest.raises(spasm.Fault, match="no device there takes"):
            m.call("f", base, at)


def test_what_goes_wrong_in_a_device():
    B = spasm.require("aarch64")
    with B.fn("f", sig(u64)):
        B.ret(B.at(u64, 0x1000))
    m, answers = spasm.Machine(B.finish()), iter([lambda: 1 // 0, lambda: None, lambda: 2**63])
    m.mmio(0x1000, 8, read=lambda offset, size: next(answers)())
    for kind in (ZeroDivisionError, spasm.Error):
        with pytest.raises(kind):
            m.call("f")
    assert m.call("f") == 2**63


@every_target
def test_default_stubs(target):
    B = spasm.require(target)
    two = sig(ptr(u8), a=ptr(u8), b=ptr(const(u8)), n=usize)
    kinds = {"memcpy": two, "memmove": two, "memset": sig(ptr(u8), a=ptr(u8), b=i32, n=usize)}
    for name, kind in (kinds | {"memcmp": sig(i32, a=ptr(u8), b=ptr(u8), n=usize)}).items():
        with B.fn(name[3:], kind) as args:
            B.ret(B.call(B.extern(name, kind), *args))
    obj, data = B.finish(), bytearray(4)
    m = spasm.Machine(obj)
    assert m.read(m.call("set", data, 0x121, 4), 4) == b"!!!!"
    m.call("cpy", data, b"ab", 2)
    m.call("move", memoryview(data)[1:], data, 2)
    assert data == b"aab!"
    assert m.call("cmp", b"a\1", b"a\xff", 2) < m.call("cmp", b"ab", b"ac", 1) == 0 < m.call("cmp", b"b", b"a", 1)
    for call, message in [
        (("cpy", data, b"ab", 3), "read of 3 bytes.*1 byte past"),
        (("set", data, 0, 5), "write of 5 bytes.*1 byte past"),
        (("cmp", None, data, 1), "null pointer"),
        (("cpy", memoryview(data)[1:], data, 2), "overlap"),
    ]:
        with pytest.raises(spasm.Fault, match=rf"test_machine_tools\.py.*{message}.* in {call[0]}"):
            m.call(*call)
    assert spasm.Machine(obj, stubs={"memcmp": lambda a, b, n: 9}).call("cmp", None, None, 0) == 9


@every_target
def test_count_and_trace(target):
    m = spasm.Machine(summer(target))
    assert m.call("total", {"value": 1}) == 1  # so that the code is already translated
    one, other, longer = (m.trace("total", node) for node in ({"value": 77}, {"value": 3}, {"next": {}}))
    assert one == other != longer and (one.result, other.result) == (77, 3)
    assert m.count("total", {}) == len(one) < len(longer) == m.count("total", {"next": {}})
    assert any(77 in step.changes.values() for step in one) and all(step.where.file == __file__ for step in one)
    assert ("write", m.data("calls").address, 4) in [access for step in one for access in step.accesses]
    m.call("total", {}, budget=len(one))
    with pytest.raises(spasm.Fault, match="budget"):
        m.count("total", {}, budget=len(one) - 1)


@every_target
def test_a_secret_index_shows_in_a_trace(target):
    B = spasm.require(target)
    with B.fn("f", sig(u8, table=ptr(u8), i=usize)) as (table, i):
        B.ret(table[i])
    m = spasm.Machine(B.finish())
    assert m.trace("f", b"ab", 0) == m.trace("f", b"cd", 0) != m.trace("f", b"ab", 1)


@every_target
def test_observers_get_the_edges_of_a_call_that_faults_too(target):
    B, seen = spasm.require(target), []
    with B.fn("f", sig(void, p=ptr(u8))) as (p,):
        B.mv(p[0], 1)
    obj = B.finish()
    m, spots = spasm.Machine(obj), [(".text", line.offset) for line in obj._contents.lines["f"] if line.size]
    observers.append(observer := lambda *args: seen.append(args))
    try:
        m.call("f", bytearray(1))
        with pytest.raises(spasm.Fault):
            m.call("f", None)
    finally:
        observers.remove(observer)
    assert seen[0] == (obj._contents, set(zip(spots, [*spots[1:], None], strict=True)))
    assert len(seen) == 2 and 0 < len(seen[1][1]) < len(spots)


@every_target
def test_a_spin_hint_counts_once_and_spends_budget(target):
    B = spasm.require(target)
    with B.fn("once", sig(void)):
        B.pause()
    with B.fn("spin", sig(void)), B.loop():
        B.pause()
    obj = B.finish()
    m = spasm.Machine(obj)
    assert m.count("once") == sum(line.size > 0 for line in obj._contents.lines["once"])
    with pytest.raises(spasm.Fault, match="budget"):
        m.call("spin", budget=100)


@every_target
def test_count_and_trace_see_code_that_plain_calls_have_run(target):
    expected = spasm.Machine(obj := two_stub_calls(target), stubs={"poll": lambda: None}).count("twice")
    m = spasm.Machine(obj, stubs={"poll": lambda: None})
    for _ in range(3):
        m.call("twice", budget=expected)  # a stub spends none of it
        m.call("twice")
        assert m.count("twice") == len(m.trace("twice")) == expected > 2


def two_stub_calls(target):
    B = spasm.require(target)
    B.extern("poll", sig(void))
    with B.fn("twice", sig(void)):
        B.call("poll")
        B.call("poll")
    return B.finish()


def test_a_stub_that_returns_to_itself_runs_out_of_budget():
    B = spasm.require("aarch64")
    B.extern("poll", sig(void))
    with B.fn("f", naked=True):
        B.mv(B.X30, B.addr("poll"))
        B.asm("br x30")
    m = spasm.Machine(B.finish(), stubs={"poll": lambda: None}, signatures={"f": sig(void)})
    with pytest.raises(spasm.Fault, match="budget"):
        m.call("f", budget=100)

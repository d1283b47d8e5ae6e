"""Random structs against gcc's bytes: their initialisers, each field's read and write, and their copies.

SPASM_STRUCTS=500 runs more of them, and SPASM_SEED starts elsewhere.
"""

import os
import random

import pytest

import spasm
from model import run_script
from records import FLOATS, QUIET, c_literal, record
from spasm import array, const, i16, ptr, sig, struct, u8, u16, u32, u64, void
from toolchain import C_PRELUDE, every_target, float_cpu, float_flags, run_with_c

COUNT, SEED = int(os.environ.get("SPASM_STRUCTS", 30)), int(os.environ.get("SPASM_SEED", 0))
BATCH = 30

HARNESS = """
static int differ(const void *a, const void *b, usize size) {
    while (size--)
        if (((const u8 *)a)[size] != ((const u8 *)b)[size]) return 1;
    return 0;
}

static void fill(void *start, usize size, u32 seed) {
    while (size--) ((u8 *)start)[size] = (seed = seed * 1103515245 + 12345) >> 16;
}
"""

# Each field is written over noise, by both sides. All bytes must then agree, and so must what is read back.
FIELDS = """
union wide { u64 whole; f64 real; };
typedef void Access(void *record, union wide *value);
struct field { const char *name; Access *our_write, *our_read, *their_write, *their_read; union wide value; };
struct record { const char *name; const void *ours, *theirs; usize size, align; const usize *layout; };

static int field_fails(const struct field *field) {
    static u8 ours[4096] __attribute__((aligned(16))), theirs[4096] __attribute__((aligned(16)));
    for (int seed = 0; seed < 3; seed++) {
        union wide value = field->value, got, wanted;
        if (seed == 2) value.whole ^= 0x800fffffe0000000;
        fill(ours, sizeof ours, seed), fill(theirs, sizeof theirs, seed);
        field->our_write(ours + 16, &value), field->their_write(theirs + 16, &value);
        field->our_read(theirs + 16, &got), field->their_read(theirs + 16, &wanted);
        if (differ(ours, theirs, sizeof ours)) return print_text(field->name), print_text(" is written wrongly"), 1;
        if (got.whole != wanted.whole) return print_text(field->name), print_text(" is read wrongly"), 1;
    }
    return 0;
}

static int record_fails(const struct record *record) {
    if (record->layout[0] != record->size || record->layout[1] != record->align || (usize)record->ours % record->align)
        return print_text(record->name), print_text(" has the wrong size or alignment"), 1;
    if (differ(record->ours, record->theirs, record->size))
        return print_text(record->name), print_text(" is initialised wrongly"), 1;
    return 0;
}
"""


@every_target
@pytest.mark.parametrize("first", range(SEED, SEED + COUNT, BATCH))
def test_fields_and_initialisers_match_gcc(target, first):
    python, c, records, fields, kinds = ["from spasm import *"], [], [], [], {}
    for seed in range(first, first + BATCH):
        rng, name = random.Random(seed), f"s{seed}"
        kind = kinds[name] = record(rng, name, most=7)
        values = kind.values(rng)
        python += [
            *kind.python,
            f"B.data('{name}_ours', {name}, {kind.in_python(values)})",
            f"B.data('{name}_layout', array(usize, 2), [B.sizeof({name}), B.alignof({name})])",
        ]
        c += [*kind.c, f"extern {name} {name}_ours; extern usize {name}_layout[];"]
        c.append(f"{name} {name}_theirs = {kind.in_c(values)};")
        records.append(f'{{"{name}", &{name}_ours, &{name}_theirs, sizeof({name}), _Alignof({name}), {name}_layout}}')
        bit_fields = [leaf for leaf in kind.leaves if leaf.width]
        for leaf in dict.fromkeys([*bit_fields[:4], rng.choice(kind.leaves)]):
            f, literal = f"f{len(fields)}", rng.random() < 0.25 and leaf.value(rng)
            wide, member = ("f64", "real") if leaf.scalar in FLOATS else ("u64", "whole")
            value = leaf.value(rng) if leaf.scalar in FLOATS else rng.getrandbits(64)  # too wide for most fields
            signature = f"sig(void, p=ptr({name}), v=ptr({wide}))"
            python += [
                f"with B.fn('{f}_write', {signature}) as (p, v): B.mv(p[0]{leaf.suffix}, {literal or 'v[0]'})",
                f"with B.fn('{f}_read', {signature}) as (p, v): B.mv(v[0], p[0]{leaf.suffix})",
            ]
            place, source = f"(*({name} *)p){leaf.suffix}", c_literal(literal) if literal else f"v->{member}"
            c += [
                f"Access {f}_write, {f}_read; void {f}_set(void *p, union wide *v) {{ {place} = {source}; }}",
                f"void {f}_get(void *p, union wide *v) {{ v->{member} = {place}; }}",
            ]
            functions = f"{f}_write, {f}_read, {f}_set, {f}_get"
            fields.append(f'{{"{name} {leaf.suffix}", {functions}, {{.{member} = {c_literal(value)}}}}}')
    c.append(f"""
    static const struct record records[] = {{{", ".join(records)}}};
    static const struct field fields[] = {{{", ".join(fields)}}};
    int main(void) {{
        for (int i = 0; i < {len(records)}; i++) if (record_fails(&records[i])) return 1;
        for (int i = 0; i < {len(fields)}; i++) if (field_fails(&fields[i])) return 1;
        return 0;
    }}""")
    elf = spasm.build(lambda B: run_script("\n".join(python), B), target, cpu=float_cpu(target)).elf()
    options = [*QUIET, *float_flags(target)]
    result = run_with_c(target, C_PRELUDE + HARNESS + FIELDS + "\n".join(c), elf, options=options)
    if result.stdout:
        pytest.fail("\n".join([result.stdout, *kinds[result.stdout.split()[0]].python]), pytrace=False)
    assert result.returncode == 0


@every_target
def test_copies_move_every_byte_and_no_more(target):
    shapes = [(u8, size) for size in [*range(1, 18), 23, 31, 32, 33, 63, 64, 65, 127, 129, 255, 1000, 4099]]
    shapes += [(element, length) for element in (u16, u32, u64) for length in (1, 3, 9, 67)]
    B, rows = spasm.require(target), []
    for index, (element, length) in enumerate(shapes):
        kind = struct(f"block{index}", cells=array(element, length))
        with B.fn(f"copy{index}", sig(void, to=ptr(kind), source=ptr(const(kind)))) as (to, source):
            local = B.local(kind)
            B.mv(to[0], source[1])
            B.mv(local, source[0])
            B.mv(to[1], local)
        rows.append(f"{{copy{index}, {B.sizeof(kind)}, {B.alignof(kind)}}}")
    source = f"""{C_PRELUDE}{HARNESS}
    typedef void Copy(void *, const void *);
    Copy {", ".join(f"copy{index}" for index in range(len(shapes)))};
    static const struct {{ Copy *copy; usize size, align; }} tests[] = {{{", ".join(rows)}}};
    _Alignas(16) u8 from[8300], got[8300], wanted[8300];
    int main(void) {{
        for (int t = 0; t < {len(rows)}; t++) {{
            usize size = tests[t].size, at = tests[t].align, all = 2 * size + 64;
            fill(from, all, t), fill(got, all, 99), fill(wanted, all, 99);
            for (usize i = 0; i < size; i++)
                wanted[3 * at + i] = from[at + size + i], wanted[3 * at + size + i] = from[at + i];
            tests[t].copy(got + 3 * at, from + at);
            if (differ(got, wanted, all)) return 1 + t;
        }}
        return 0;
    }}"""
    status = run_with_c(target, source, B.finish().elf()).returncode
    assert status == 0, shapes[status - 1] if status > 0 else "it crashed"


@every_target
def test_partial_initialisers_addresses_and_flexible_tails(target):
    B = spasm.require(target)
    Entry = struct("entry", name=array(u8, 5), weight=spasm.f32, at=ptr(i16), tail=array(i16, 0))
    Tight = spasm.packed(struct("tight", tag=u8, at=ptr(i16), ratio=spasm.f64))
    numbers = B.data("numbers", array(i16, 4), [1, -2])
    B.data("entry", Entry, {"name": b"abc", "weight": 0.1, "at": B.addr(numbers[3]), "tail": [7, 8, 9]})
    B.data("tights", array(Tight, 3), [[1, B.addr(numbers[1]), -0.0], {"ratio": 3}])
    source = f"""{C_PRELUDE}{HARNESS}
    extern i16 numbers[4];
    struct entry {{ u8 name[5]; f32 weight; i16 *at, tail[]; }} c_entry = {{"abc", 0.1, &numbers[3], {{7, 8, 9}}}};
    struct __attribute__((packed)) tight {{ u8 tag; i16 *at; f64 ratio; }}
        c_tights[3] = {{{{1, &numbers[1], -0.0}}, {{.ratio = 3}}}};
    extern struct entry entry; extern struct tight tights[3];
    int main(void) {{
        return differ(numbers, (i16[4]){{1, -2}}, 8) | differ(&entry, &c_entry, sizeof entry + 6) << 1
            | differ(tights, c_tights, sizeof tights) << 2;
    }}"""
    assert run_with_c(target, source, B.finish().elf()).returncode == 0

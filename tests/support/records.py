"""Random structs and unions, spelt in both C and SPASM under the same names, with values for them."""

import math
from typing import NamedTuple

INTEGERS = ["u8", "i8", "u16", "i16", "u32", "i32", "u64", "i64"]
FLOATS = ["f32", "f64"]
SCALARS = [*INTEGERS, *FLOATS * 3, "usize", "char", "bool_"]
ALL_ONES = {"f32": '-__builtin_nanf("0x7fffff")', "f64": '-__builtin_nan("0xfffffffffffff")'}
QUIET = ["-w", "-Wno-packed-bitfield-compat"]  # these types are odd on purpose


class Leaf(NamedTuple):
    """A scalar, at the end of a path of field names and indices."""

    path: tuple
    scalar: str
    width: int | None = None  # of a bit-field

    @property
    def suffix(self):
        return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.path)

    def inside(self, step):
        return self._replace(path=(step, *self.path))

    def value(self, rng):
        if self.scalar in FLOATS:
            digits = 24 if self.scalar == "f32" else 53
            return math.ldexp(rng.getrandbits(digits) | 1, -rng.randrange(40)) * rng.choice([1, -1])
        bits = self.width or {"usize": 32, "char": 7, "bool_": 1}.get(self.scalar) or int(self.scalar[1:])
        return rng.getrandbits(bits) - (1 << bits - 1 if self.scalar[0] == "i" else 0)


class Kind(NamedTuple):
    name: str
    leaves: list  # a union has those of one member
    c: tuple = ()  # the definitions that it needs
    python: tuple = ()
    traits: set = frozenset()  # what is odd about it, or about something in it

    def values(self, rng):
        return [leaf.value(rng) for leaf in self.leaves]

    def in_c(self, values):
        pairs = [(leaf.suffix, c_literal(value)) for leaf, value in zip(self.leaves, values, strict=True)]
        return f"{{{', '.join(f'{path} = {text}' if path else text for path, text in pairs)}}}"

    @property
    def mask(self):
        """A C initialiser that sets every bit but the padding."""
        return self.in_c([ALL_ONES.get(leaf.scalar, -1) for leaf in self.leaves])

    def in_python(self, values):
        def nest(pairs):
            if pairs[0][0] == ():
                return pairs[0][1]
            steps = dict.fromkeys(path[0] for path, _ in pairs)
            inner = {step: nest([(path[1:], value) for path, value in pairs if path[0] == step]) for step in steps}
            return list(inner.values()) if 0 in inner else inner

        return nest([(leaf.path, value) for leaf, value in zip(self.leaves, values, strict=True)])


def c_literal(value):
    if isinstance(value, int):
        return f"{value}ull" if value >= 0 else f"({value + 1}ll - 1)"
    return value.hex() if isinstance(value, float) else value


def scalar(name):
    return Kind(name, [Leaf((), name)], traits={"float"} if name in FLOATS else set())


def bit_field(rng, name):
    """Like each maker of a field, it gives a Kind whose name is a pair: the field in C, and its type in SPASM."""
    base = rng.choice(INTEGERS)
    width = rng.choice([1, 3, rng.randint(1, int(base[1:])), rng.randint(1, int(base[1:]))])
    leaves = [Leaf((name,), base, width)]
    return Kind((f"{base} {name} : {width}", f"{name!r}, bits({base}, {width})"), leaves, traits={"bit-field"})


def padding(rng):
    base, width = rng.choice(INTEGERS), rng.choice([0, 0, 5])
    return Kind((f"{base} : {width}", f"'', bits({base}, {width})"), [], traits={"unnamed bit-field"})


def hollow(rng, name, tag, palette, imported):
    """A field of no size. Only C has structs with no fields, so they are for types that are imported."""
    of = rng.choice(palette)
    if not imported or rng.random() < 0.4:
        return Kind((f"{of} {name}[0]", f"{name!r}, array({of}, 0)"), [], traits={"empty array"})
    keyword, inside = rng.choice(["struct", "struct", "union"]), rng.choice(["", "", "struct {} inner[2];"])
    c = (f"typedef {keyword} {{ {inside} }} {tag};",)
    return Kind((f"{tag} {name}{rng.choice(['', '', '[2]'])}", None), [], c, traits={f"empty {keyword}"})


def odd_field(rng, name, tag, of):
    """A scalar with an attribute that only C has a way to write."""
    to = rng.choice([1, 2, 4, 8, 16])
    typedef = (f"typedef {of} {tag} __attribute__((aligned({to})));",)
    spelt, c, trait = rng.choice([
        (f"{tag} {name}", typedef, "aligned typedef"),
        (f"{of} {name} __attribute__((packed))", (), "packed"),
        (f"{of} {name} __attribute__((aligned({to} * sizeof(char))))", (), "aligned field"),
        (f"_Alignas({max(to, 8)}) {of} {name}", (), "aligned field"),
    ])  # fmt: skip
    return Kind((spelt, None), [Leaf((name,), of)], c, traits={trait, *scalar(of).traits})


def plain_field(rng, name, of):
    c, python, leaves, traits = "", of.name, of.leaves, set(of.traits)
    for _ in range(rng.choice([0, 0, 0, 0, 1, 1, 2])):
        length = rng.choice([1, 2, 2, 3, 4] if len(leaves) < 4 else [1, 2])
        c, python = f"[{length}]{c}", f"array({python}, {length})"
        leaves = [leaf.inside(index) for index in range(length) for leaf in leaves]
    if not of.c and rng.random() < 0.06:
        to = rng.choice([8, 16])
        c, python = f"{c} __attribute__((aligned({to})))", f"aligned({python}, {to})"
        traits.add("aligned field")
    spelt = (f"{of.name} {name}{c}", f"{name!r}, {python}")
    return Kind(spelt, [leaf.inside(name) for leaf in leaves], of.c, of.python, traits)


def record(rng, name, depth=0, most=4, hollows=False, imported=False):
    """Most are small, and many hold one type alone, as that is where calling conventions have their rules.

    With `hollows` it may have fields of no size. One that is `imported` is spelt rightly only in C.
    """
    palette = rng.choice([SCALARS, SCALARS, FLOATS, ["f32"], ["f64"], ["u8", "i16"], ["f32", "i32"]])
    bit_fields = rng.choice([0, 0, 0, 0.4, 0.9])
    fields = []
    for index in range(rng.choice([1, 2, 2, rng.randint(1, most), most])):
        if hollows and rng.random() < 0.15:
            fields.append(hollow(rng, f"h{index}", f"{name}_h{index}", [*palette, "i32"], imported))
        if imported and rng.random() < 0.15:
            fields.append(odd_field(rng, f"m{index}", f"{name}_o{index}", rng.choice(palette)))
        elif rng.random() < bit_fields:
            fields += [padding(rng)] * (rng.random() < 0.15) + [bit_field(rng, f"m{index}")]
        elif depth < 2 and rng.random() < 0.15:
            fields.append(
                plain_field(rng, f"m{index}", record(rng, f"{name}_{index}", depth + 1, 2, hollows, imported))
            )
        else:
            fields.append(plain_field(rng, f"m{index}", scalar(rng.choice(palette))))
    keyword = "union" if rng.random() < 0.15 else "struct"
    if imported and not depth and keyword == "struct" and rng.random() < 0.06:
        fields.append(Kind((f"{rng.choice(palette)} tail[]", None), [], traits={"flexible"}))
    traits, attributes = {keyword}.union(*(field.traits for field in fields)), ""
    python = f"{keyword}({name!r}, [{', '.join(f'({field.name[1]})' for field in fields)}])"
    if rng.random() < 0.15:
        python, attributes = f"packed({python})", "__attribute__((packed)) "
        traits.add("packed")
    if rng.random() < 0.1:
        python, attributes = f"aligned({python}, 16)", f"{attributes}__attribute__((aligned(16))) "
        traits.add("aligned")
    c = f"typedef {keyword} {attributes}{{ {' '.join(f'{field.name[0]};' for field in fields)} }} {name};"
    if imported and "aligned" not in attributes and rng.random() < 0.15:
        c = c.replace("{", f"__attribute__((aligned({rng.choice([4, 8, 16])}))) {{", 1)
        traits.add("aligned")
    if imported and not depth and rng.random() < 0.08:
        c = f"{c[:-1]} __attribute__((aligned(16)));"
        traits.add("aligned name")
    if imported and rng.random() < 0.12:
        c = f"#pragma pack(push, {rng.choice([1, 2, 4, 8])})\n{c}\n#pragma pack(pop)"
        traits.add("packed")
    used = [rng.choice([field for field in fields if field.leaves])] if keyword == "union" else fields
    return Kind(
        name,
        [leaf for field in used for leaf in field.leaves],
        (*(line for field in fields for line in field.c), c),
        (*(line for field in fields for line in field.python), f"{name} = {python}"),
        frozenset(traits),
    )

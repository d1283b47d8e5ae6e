"""How everything lies in memory, and the macros that take it apart.

A slot is a machine word, and a cell is 1, 2 or 9 of them. Cells are aligned, so a pointer to one has two spare
bits. A cell's first slot always keeps USED and MARKED there, whether the rest is metadata or a pointer.
"""

import spasm
from spasm import array, const, enum, i32, ptr, struct, u8, u32, usize

B = spasm.require()
SLOT = B.sizeof(usize)

# The metadata byte is `00tttt` MARKED USED. Above it are 24 bits of payload, on every target.
USED, MARKED, TAG_BITS = 1, 2, 3
TYPE_SHIFT, TYPE_MASK = 2, 15
PAYLOAD_SHIFT, PAYLOAD_MASK = 8, 0xFFFFFF

# A link is a slot of a tree. Its tag says what it points to, so an empty link is the value nil.
TO_VALUE, TO_PAIR, TO_NODE, TO_CHAIN = range(4)
DIGIT_BITS, FANOUT = 3, 8

SECTOR_SLOTS = 72  # a multiple of every cell's size
SHORT_BYTES, CHUNK_BYTES = 2 * SLOT - 2, FANOUT * SLOT
STACK_SLOTS, MAX_CALLS = 256, 64


def prefixed_enum(tag, names):
    """An enum whose constants count from 0, and start with LUA_ since C has one name space for them all."""
    return enum(tag, **{f"LUA_{name}": number for number, name in enumerate(names.split())})


Type = prefixed_enum("lua_type", "NIL FALSE TRUE UINT NUMBER SHORT STRING TABLE FUNCTION NODE CHUNK")
Status = prefixed_enum("lua_status", "OK NO_MEMORY ZERO_DIVISOR WRONG_TYPE STACK_FULL BAD_CODE")

Cell = struct("lua_value", meta=usize)
Value = ptr(Cell)  # nil is NULL
Number = struct("lua_number", meta=usize, value=i32)
Short = struct("lua_short", meta=u8, length=u8, bytes=array(u8, SHORT_BYTES))
String = struct("lua_string", meta=usize, tree=usize)
Chunk = struct("lua_chunk", meta=usize, bytes=array(u8, CHUNK_BYTES))
Node = struct("lua_node", meta=usize, links=array(usize, FANOUT))
Pair = struct("lua_pair", value=usize, key=Value)  # `value` is a tagged pointer
Chain = struct("lua_chain", pair=usize, rest=usize)  # and so is `pair`
Table = struct(
    "lua_table",
    meta=usize,
    length=usize,  # the keys from 1 to this are known to be present
    pending=ptr("lua_table"),  # the collector's list
    indexed=array(usize, 2),
    hashed=array(usize, 4),
)

Slab = struct("lua_slab", free=ptr(usize), cell_bytes=usize)
Sector = struct("lua_sector", next_spare=ptr("lua_sector"), slab=ptr(Slab), slots=array(usize, SECTOR_SLOTS))
SLAB_SLOTS = (1, 2, 9)

Frame = struct("lua_frame", pc=u32, base=u32)
Lua = struct(
    "lua",
    globals=Value,
    result=Value,
    booleans=array(Cell, 2),
    slabs=array(Slab, len(SLAB_SLOTS)),
    sectors=ptr(Sector),
    sectors_end=ptr(Sector),
    spare=ptr(Sector),
    pending=ptr(Table),
    collections=u32,
    code=ptr(const(u32)),
    code_words=u32,
    pc=u32,
    base=u32,  # where the running function's part of the stack starts
    height=u32,
    calls=u32,
    frames=array(Frame, MAX_CALLS),
    stack=array(Value, STACK_SLOTS),
)
State = ptr(Lua)


def bit_field(word, shift, mask):
    return B.and_(B.shr(B.var(usize), word, shift), mask)


def digit(word, shift):
    """Which of a node's links a key takes."""
    return bit_field(word, shift, FANOUT - 1)


def view(T, pointer):
    return B.var(ptr(T), pointer)


def tag_of(link):
    return B.and_(B.var(usize), link, TAG_BITS)


def tagged(pointer, tag):
    return B.or_(B.var(usize), pointer, tag)


def untagged(T, link):
    return B.and_(B.var(ptr(T)), link, ~TAG_BITS)


def metadata(kind):
    return kind << TYPE_SHIFT | USED


def payload(cell):
    return B.shr(B.var(usize), cell.meta, PAYLOAD_SHIFT)


def add_payload(cell, value):
    B.or_(cell.meta, B.shl(B.var(usize), value, PAYLOAD_SHIFT))


def type_of(value):
    kind = B.var(usize, Type.LUA_NIL)
    with B.if_(value != 0):
        B.mv(kind, bit_field(value.meta, TYPE_SHIFT, TYPE_MASK))
    return kind


def is_number(kind):
    return (kind == Type.LUA_UINT) | (kind == Type.LUA_NUMBER)


def is_string(kind):
    return (kind == Type.LUA_SHORT) | (kind == Type.LUA_STRING)

"""The interpreter: a `switch` over the instructions of lua_bytecode.py.

An instruction changes nothing until it has all the memory that it needs. So one that runs out is simply tried
again after a collection, when every live value is on the stack, and no other code has to protect its own.
"""

from layout import (
    MAX_CALLS,
    STACK_SLOTS,
    Frame,
    State,
    Status,
    Type,
    Value,
    is_number,
    is_string,
    payload,
    type_of,
    view,
)
from lua_bytecode import NEEDS, OPERAND_SHIFT, Op
from values import boolean, integer

import spasm
from spasm import array, const, i32, ptr, sig, u8, u32, usize

B = spasm.require()
needs = B.data("needs", const(array(u8, len(NEEDS))), list(NEEDS.values()), export=False)


def made(function, *args):
    """The value that a constructor returns. If it has no memory, the instruction ends."""
    value = B.call(function, *args)
    B.ret(Status.LUA_NO_MEMORY, when=value == 0)
    return value


def expect(condition):
    B.ret(Status.LUA_WRONG_TYPE, when=~condition)


def is_false(value):
    return type_of(value) <= Type.LUA_FALSE


def truth(L, condition):
    return boolean(L, B.select(B.var(usize), condition, 1, 0))


def as_integer(value):
    expect(is_number(type_of(value)))
    return integer(value)


def divide(a, b):
    """Lua's quotient and remainder. SPASM's division rounds towards zero, and Lua's rounds down."""
    B.ret(Status.LUA_ZERO_DIVISOR, when=b == 0)
    quotient, remainder = B.div(B.var(i32), a, b), B.rem(B.var(i32), a, b)
    with B.if_((remainder != 0) & (B.xor(B.var(i32), remainder, b) < 0)):
        B.sub(quotient, 1)
        B.add(remainder, b)
    return quotient, remainder


# Runs one instruction, and moves on only if it succeeds.
with B.fn("step", sig(Status, L=State), export=False) as (L,):
    pc, height, code = B.var(u32, L.pc), B.var(u32, L.height), view(const(u32), L.code)
    B.ret(Status.LUA_BAD_CODE, when=pc >= L.code_words)
    word = B.var(u32, code[pc])
    op, operand = B.var(u8, word), B.shr(B.var(u32), word, OPERAND_SHIFT)
    B.add(pc, 1)
    B.ret(Status.LUA_BAD_CODE, when=op >= len(Op))
    B.ret(Status.LUA_BAD_CODE, when=B.sub(B.var(u32), height, L.base) < needs[op])

    def pop(count=1):
        """The top values, lowest first. They stay on the stack until the new height is stored."""
        B.sub(height, count)
        return [B.var(Value, L.stack[height + index]) for index in range(count)]

    def local():
        place = B.add(B.var(u32), L.base, operand)
        B.ret(Status.LUA_BAD_CODE, when=place >= height)
        return L.stack[place]

    def inline(words):
        """The address of the data after the instruction, which is then skipped."""
        start = view(const(u32), B.addr(code[pc]))
        B.add(pc, words)
        B.ret(Status.LUA_BAD_CODE, when=pc > L.code_words)
        return start

    def give(value):
        """End the instruction by pushing a value."""
        B.mv(result, value)
        B.jmp("compute", "end")

    result = B.var(Value)
    with B.blk("instruction"):
        with B.blk("compute"):
            with B.switch(op):
                with B.case(Op.NIL):
                    give(0)
                with B.case(Op.BOOLEAN):
                    give(truth(L, operand != 0))
                with B.case(Op.NUMBER):
                    give(made("lua_number", L, inline(1)[0]))
                with B.case(Op.STRING):
                    words = B.shr(B.var(usize), B.add(B.var(usize), operand, 3), 2)
                    give(made("lua_string", L, inline(words), operand))
                with B.case(Op.TABLE):
                    give(made("lua_table", L))
                with B.case(Op.FUNCTION):
                    give(made("new_function", L, operand))
                with B.case(Op.GLOBALS):
                    give(L.globals)

                with B.case(Op.LOAD):
                    give(local())
                with B.case(Op.STORE):
                    (value,) = pop()
                    B.mv(local(), value)
                with B.case(Op.DROP):
                    B.sub(height, 1)
                with B.case(Op.LOCALS):
                    wanted, place = B.add(B.var(u32), L.base, operand), B.var(u32)
                    B.ret(Status.LUA_STACK_FULL, when=wanted > STACK_SLOTS)
                    with B.for_(place, height, wanted):
                        B.mv(L.stack[place], 0)
                    B.mv(height, wanted)

                with B.case(Op.ADD, Op.SUB, Op.MUL, Op.DIV, Op.MOD, Op.LESS):
                    a, b = map(as_integer, pop(2))
                    with B.switch(op):
                        for opcode, operation in (Op.ADD, B.add), (Op.SUB, B.sub), (Op.MUL, B.mul):
                            with B.case(opcode):
                                operation(a, b)
                        with B.case(Op.DIV, Op.MOD):
                            B.select(a, op == Op.DIV, *divide(a, b))
                        with B.case(Op.LESS):
                            give(truth(L, a < b))
                    give(made("lua_number", L, a))
                with B.case(Op.EQUAL):
                    give(truth(L, B.call("lua_equal", *pop(2))))
                with B.case(Op.NOT):
                    give(truth(L, is_false(*pop())))

                with B.case(Op.CONCAT):
                    a, b = pop(2)
                    expect(is_string(type_of(a)) & is_string(type_of(b)))
                    give(made("lua_concat", L, a, b))
                with B.case(Op.LENGTH):
                    length = B.call("lua_length", *pop())
                    expect(length >= 0)
                    give(made("lua_number", L, length))
                with B.case(Op.BYTE):
                    string, position = pop(2)
                    expect(is_string(type_of(string)))
                    byte = B.call("lua_byte", string, B.sub(B.var(usize), as_integer(position), 1))
                    with B.if_(byte < 0):
                        give(0)
                    give(made("lua_number", L, byte))
                with B.case(Op.GET):
                    table, key = pop(2)
                    expect(type_of(table) == Type.LUA_TABLE)
                    give(B.call("lua_get", table, key))
                with B.case(Op.SET):
                    status = B.call("lua_set", L, *pop(3))
                    B.ret(status, when=status != Status.LUA_OK)

                with B.case(Op.JUMP):
                    B.mv(pc, operand)
                with B.case(Op.UNLESS):
                    B.select(pc, is_false(*pop()), operand, pc)
                with B.case(Op.CALL):
                    B.ret(Status.LUA_BAD_CODE, when=B.sub(B.var(u32), height, L.base) <= operand)
                    base = B.sub(B.var(u32), height, operand)
                    function = B.var(Value, L.stack[base - 1])
                    expect(type_of(function) == Type.LUA_FUNCTION)
                    B.ret(Status.LUA_STACK_FULL, when=L.calls == MAX_CALLS)
                    frame = view(Frame, B.addr(L.frames[B.var(u32, L.calls)]))
                    B.mv(frame.pc, pc)
                    B.mv(frame.base, L.base)
                    B.add(L.calls, 1)
                    B.mv(L.base, base)
                    B.mv(pc, payload(function))
                with B.case(Op.RETURN):
                    (value,) = pop()
                    B.sub(height, L.base, 1)  # the result takes the place of the function
                    B.sub(L.calls, 1)
                    frame = view(Frame, B.addr(L.frames[B.var(u32, L.calls)]))
                    B.mv(pc, frame.pc)
                    B.mv(L.base, frame.base)
                    give(value)
            B.jmp("instruction", "end")
        B.ret(Status.LUA_STACK_FULL, when=height == STACK_SLOTS)
        B.mv(L.stack[height], result)
        B.add(height, 1)
    B.mv(L.height, height)
    B.mv(L.pc, pc)
    B.ret(Status.LUA_OK)

# Calls the start of the code with one argument. L->result is then what it returned, or nil after an error.
Run = sig(Status, L=State, code=ptr(const(u32)), words=u32, argument=Value)
with B.fn("lua_run", Run) as (L, code, words, argument):
    B.mv(L.code, code)
    B.mv(L.code_words, words)
    B.mv(L.pc, 0)
    B.mv(L.result, 0)
    B.mv(L.stack[0], 0)  # where the function would be
    B.mv(L.stack[1], argument)
    B.mv(L.base, 1)
    B.mv(L.height, 2)
    B.mv(L.calls, 1)
    with B.loop():
        status = B.call("step", L)
        with B.if_(status == Status.LUA_NO_MEMORY):
            B.call("lua_collect", L)
            B.mv(status, B.call("step", L))
        B.break_((status != Status.LUA_OK) | (L.calls == 0))
    B.mv(L.result, L.stack[0])
    B.mv(L.height, 0)
    B.ret(status)

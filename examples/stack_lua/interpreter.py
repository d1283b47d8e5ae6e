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
    computed,
    is_number,
    is_string,
    payload,
    return_if,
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
    return_if(value == 0, Status.LUA_NO_MEMORY)
    return value


def expect(condition):
    return_if(~condition, Status.LUA_WRONG_TYPE)


def is_false(value):
    return type_of(value) <= Type.LUA_FALSE


def truth(L, condition):
    holds = B.var(usize)
    B.select(holds, condition, 1, 0)
    return boolean(L, holds)


def as_integer(value):
    expect(is_number(type_of(value)))
    return integer(value)


def divide(a, b):
    """Lua's quotient and remainder. SPASM's division rounds towards zero, and Lua's rounds down."""
    return_if(b == 0, Status.LUA_ZERO_DIVISOR)
    quotient, remainder = computed(B.div, a, b, i32), computed(B.rem, a, b, i32)
    with B.if_((remainder != 0) & (computed(B.xor, remainder, b, i32) < 0)):
        B.sub(quotient, 1)
        B.add(remainder, b)
    return quotient, remainder


# Runs one instruction, and moves on only if it succeeds.
with B.fn("step", sig(Status, L=State), export=False) as (L,):
    pc, height, code = B.var(u32, L.pc), B.var(u32, L.height), view(const(u32), L.code)
    return_if(pc >= L.code_words, Status.LUA_BAD_CODE)
    word = B.var(u32, code[pc])
    op, operand = B.var(u8, word), computed(B.shr, word, OPERAND_SHIFT, u32)
    B.add(pc, 1)
    return_if(op >= len(Op), Status.LUA_BAD_CODE)
    return_if(computed(B.sub, height, L.base, u32) < needs[op], Status.LUA_BAD_CODE)

    def pop(count=1):
        """The top values, lowest first. They stay on the stack until the new height is stored."""
        B.sub(height, count)
        return [B.var(Value, L.stack[height + index]) for index in range(count)]

    def local():
        place = computed(B.add, L.base, operand, u32)
        return_if(place >= height, Status.LUA_BAD_CODE)
        return L.stack[place]

    def inline(words):
        """The address of the data after the instruction, which is then skipped."""
        start = view(const(u32), B.addr(code[pc]))
        B.add(pc, words)
        return_if(pc > L.code_words, Status.LUA_BAD_CODE)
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
                    words = computed(B.shr, computed(B.add, operand, 3), 2)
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
                    wanted, place = computed(B.add, L.base, operand, u32), B.var(u32)
                    return_if(wanted > STACK_SLOTS, Status.LUA_STACK_FULL)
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
                    byte = B.call("lua_byte", string, computed(B.sub, as_integer(position), 1))
                    with B.if_(byte < 0):
                        give(0)
                    give(made("lua_number", L, byte))
                with B.case(Op.GET):
                    table, key = pop(2)
                    expect(type_of(table) == Type.LUA_TABLE)
                    give(B.call("lua_get", table, key))
                with B.case(Op.SET):
                    status = B.call("lua_set", L, *pop(3))
                    return_if(status != Status.LUA_OK, status)

                with B.case(Op.JUMP):
                    B.mv(pc, operand)
                with B.case(Op.UNLESS):
                    B.select(pc, is_false(*pop()), operand, pc)
                with B.case(Op.CALL):
                    return_if(computed(B.sub, height, L.base, u32) <= operand, Status.LUA_BAD_CODE)
                    base = computed(B.sub, height, operand, u32)
                    function = B.var(Value, L.stack[base - 1])
                    expect(type_of(function) == Type.LUA_FUNCTION)
                    return_if(L.calls == MAX_CALLS, Status.LUA_STACK_FULL)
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
        return_if(height == STACK_SLOTS, Status.LUA_STACK_FULL)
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

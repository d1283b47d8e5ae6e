"""Three programs in bytecode. Each gets a number n as its local 0."""

from lua_bytecode import assemble

# function fib(n) if n < 2 then return n end return fib(n - 1) + fib(n - 2) end
FIBONACCI = assemble("""
    globals; string fib; function fib; set
fib:
    load 0; number 2; less; unless recurse
    load 0; return
recurse:
    globals; string fib; get; load 0; number 1; sub; call 1
    globals; string fib; get; load 0; number 2; sub; call 1
    add; return
""")

# A table of the primes below n. The locals are n, primes, crossed, i and multiple.
SIEVE = assemble("""
    table; table; number 2; nil
candidate:
    load 3; load 0; less; unless done
    load 2; load 3; get; not; unless next
    load 1; load 1; length; number 1; add; load 3; set
    load 3; store 4
cross:
    load 4; load 3; add; store 4
    load 4; load 0; less; unless next
    load 2; load 4; boolean 1; set
    jump cross
next:
    load 3; number 1; add; store 3
    jump candidate
done:
    load 1; return
""")

# n times, makes a table that holds itself and a string, and forgets the last. Returns the sum of their lengths.
# The locals are n, the sum and the table.
GARBAGE = assemble("""
    number 0; nil
again:
    number 0; load 0; less; unless done
    table; store 2
    load 2; load 2; load 2; set
    load 2; load 0; string "more than "; string "it holds"; concat; set
    load 1; load 2; load 0; get; length; add; store 1
    load 0; number 1; sub; store 0
    jump again
done:
    load 1; return
""")

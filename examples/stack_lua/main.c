#include <stdio.h>
#include <stdlib.h>

#include "demo.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))

static struct lua lua;
static struct lua_sector heap[64];

static struct lua_value *number(int32_t n) {
    struct lua_value *value = lua_number(&lua, n);
    if (!value) {
        lua_collect(&lua);
        value = lua_number(&lua, n);
    }
    if (!value)
        exit(LUA_NO_MEMORY);
    return value;
}

static struct lua_value *run(const uint32_t *code, uint32_t words, int32_t n) {
    enum lua_status status = lua_run(&lua, code, words, number(n));
    if (status != LUA_OK)
        exit(status);
    return lua.result;
}

int main(void) {
    if (lua_open(&lua, heap, COUNT(heap)) != LUA_OK)
        return LUA_NO_MEMORY;

    printf("fib(20) = %d\n", lua_integer(run(fibonacci, COUNT(fibonacci), 20)));

    struct lua_value *primes = run(sieve, COUNT(sieve), 1000);
    int32_t count = lua_length(primes);
    printf("%d primes below 1000, up to %d\n", count, lua_integer(lua_get(primes, number(count))));

    int32_t bytes = lua_integer(run(garbage, COUNT(garbage), 10000));
    printf("%d bytes of strings went through %zu sectors\n", bytes, COUNT(heap));

    if (lua_run(&lua, sieve, COUNT(sieve), number(1000000)) == LUA_NO_MEMORY)
        puts("no room for the primes below 1000000");
    lua_collect(&lua);
    printf("fib(10) = %d\n", lua_integer(run(fibonacci, COUNT(fibonacci), 10)));
    return 0;
}

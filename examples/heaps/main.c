#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "values.h"
#include "vectors.h"

static const char *const STATUS[] = {
    [OK] = "ok",
    [OUT_OF_MEMORY] = "out of memory",
    [OUT_OF_RANGE] = "out of range",
    [WRONG_KIND] = "wrong kind",
    [DIVIDE_BY_ZERO] = "divide by zero",
};

static void print_vector(const char *name, const struct vector *vector) {
    int64_t item;
    printf("%s:", name);
    for (uint32_t i = 0; vector_get(vector, i, &item) == OK; i++)
        printf(" %" PRId64, item);
    printf(" (count %d%s)\n", vector->count, vector->attributes & VECTOR_SORTED ? ", sorted" : "");
}

static void show_vectors(void) {
    static _Alignas(8) char memory[1024];
    struct pool pool;
    pool_init(&pool, memory, sizeof memory);

    struct vector *squares = vector_new(&pool, VECTOR_I32, 0);
    for (int i = 1; i <= 5; i++)
        vector_append(&pool, &squares, i * i);
    struct vector *other = vector_share(&pool, squares);
    print_vector("shared", other);
    vector_set(&pool, &other, 2, -9);
    print_vector("changed", other);
    print_vector("original", squares);
    vector_release(&pool, other);

    enum status status;
    do
        status = vector_append(&pool, &squares, 100);
    while (status == OK);
    printf("%s at %" PRIu32 " items in %d bytes\n", STATUS[status], squares->length, 64 << squares->bucket);
    vector_release(&pool, squares);
}

static uint32_t from_float(float number) {
    uint32_t bits;
    memcpy(&bits, &number, sizeof bits);
    return value_from_float_bits(bits);
}

static float to_float(uint32_t value) {
    uint32_t bits = value_to_float_bits(value);
    float number;
    memcpy(&number, &bits, sizeof number);
    return number;
}

static uint32_t from_text(struct heap *heap, const char *text) {
    char *copy = heap_alloc(heap, strlen(text) + 1);
    return value_from_pointer(heap, copy ? strcpy(copy, text) : NULL);
}

static void print_value(struct heap *heap, uint32_t value) {
    printf("%08" PRIX32 " ", value);
    switch (value_kind_of(value)) {
    case KIND_FLOAT: printf("%g\n", to_float(value)); break;
    case KIND_NULL: puts("null"); break;
    case KIND_BOOL: puts(value_to_bool(value) ? "true" : "false"); break;
    case KIND_INT: printf("%" PRId32 "\n", value_to_int(value)); break;
    case KIND_POINTER: puts(value_to_pointer(heap, value)); break;
    case KIND_ERROR: puts(STATUS[value_status(value)]); break;
    }
}

static void show_values(void) {
    static _Alignas(8) char memory[96];
    struct heap *heap = heap_init(memory, sizeof memory);

    uint32_t left = from_text(heap, "left"), right = from_text(heap, "right");
    const char *large = "this fits once its neighbours have merged";
    uint32_t values[] = {
        from_float(2.5f),
        value_null(),
        value_from_bool(true),
        value_mul(value_from_int(-6), value_from_int(7)),
        value_add(value_from_int(0xFFFFF), value_from_int(1)),
        value_div(value_from_int(1), value_from_int(0)),
        left,
        right,
        from_text(heap, large),
    };
    for (size_t i = 0; i < sizeof values / sizeof *values; i++)
        print_value(heap, values[i]);

    heap_free(heap, value_to_pointer(heap, left));
    heap_free(heap, value_to_pointer(heap, right));
    print_value(heap, from_text(heap, large));
}

int main(void) {
    show_vectors();
    show_values();
    return 0;
}

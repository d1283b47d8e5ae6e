/* Prints the square root of 2 to 1,000 decimal places. */
#include <stdio.h>
#include <stdlib.h>

#include "bignum.h"

enum { PLACES = 1000, WORDS = 2048 };

static void check(enum bn_status status) {
    if (status != BN_OK) {
        fprintf(stderr, "bignum: status %d\n", (int)status);
        exit(EXIT_FAILURE);
    }
}

int main(void) {
    struct bn_arena arena = {.words = malloc(WORDS * sizeof *arena.words), .capacity = WORDS};
    const struct bn *two, *root;
    char text[PLACES + sizeof "1."];

    check(arena.words ? BN_OK : BN_NO_MEMORY);
    check(bn_parse(&arena, &two, "2"));
    check(bn_sqrt(&arena, &root, two, PLACES));
    check(bn_print(text, sizeof text, root));
    puts(text);
    free(arena.words);
    return 0;
}

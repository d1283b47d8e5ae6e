#include <stdio.h>

#include "order.h"
#include "price.h"

int main(void) {
    struct order order = {.cents = 200, .count = 3};
    printf("%u\n", price(&order));
    return 0;
}

#include <stdlib.h>

#include "planets.h"

static double diameter(struct planet planet) {
    return 2 * planet.radius;
}

int main(void) {
    qsort(planets, PLANETS, sizeof *planets, by_radius);
    for (size_t i = 0; i < PLANETS; i++)
        print_planet(&planets[i]);

    struct range range = measure(diameter);
    printf("Diameters run from %.0f to %.0f km.\n", range.least, range.most);
    return 0;
}

/* What main.c and callbacks.py share. Both read this file, so they cannot disagree. */
#include <stddef.h>
#include <stdint.h>

#define PLANETS 4

struct planet {
    const char *name;
    double radius; /* in km */
    uint16_t moons : 15, rings : 1;
};

struct range {
    double least, most;
};

/* In callbacks.py */
extern struct planet planets[PLANETS];
int by_radius(const void *a, const void *b);
void print_planet(const struct planet *planet);
struct range measure(double (*property)(struct planet));

/* In the C library */
int printf(const char *format, ...);

/* Checks the routine named by -DMEMCHR= or -DDOT= against plain C, at every short length. */
#include <stddef.h>

#ifdef MEMCHR
const unsigned char *MEMCHR(const unsigned char *, int, size_t);

int main(void) {
    static unsigned char room[340];
    for (size_t size = 0; size < 300; size++)
        for (size_t at = 0; at <= size; at++) { /* at == size puts the byte just outside */
            unsigned char *data = room + 1 + (size + at) % 32; /* at every alignment */
            data[-1] = data[at] = data[size] = 0x9c;
            if (MEMCHR(data, 0x19c, size) != (at < size ? data + at : NULL)) return 1;
            data[-1] = data[at] = data[size] = 0x1c;
        }
    return 0;
}
#else
float DOT(const float *, const float *, size_t);

int main(void) {
    static float a[300], b[300];
    for (int i = 0; i < 300; i++) a[i] = i % 17 - 8, b[i] = i % 5 + 1; /* whole numbers add exactly in any order */
    float sum = 0;
    for (size_t count = 0; count < 300; sum += a[count] * b[count], count++)
        if (DOT(a, b, count) != sum) return 1;
    return 0;
}
#endif

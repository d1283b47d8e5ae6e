/* Adler-32: ordinary freestanding C, for the kernel to call. */

unsigned checksum(const unsigned char *text)
{
    unsigned low = 1, high = 0;
    for (; *text; text++) {
        low = (low + *text) % 65521;
        high = (high + low) % 65521;
    }
    return high << 16 | low;
}

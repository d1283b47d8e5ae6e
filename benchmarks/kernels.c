/* The algorithms of kernels.py, and bn_mul_long of examples/bignum, for gcc to compile. */
typedef __UINT8_TYPE__ u8;
typedef __INT16_TYPE__ i16;
typedef __UINT16_TYPE__ u16;
typedef __INT32_TYPE__ i32;
typedef __UINT32_TYPE__ u32;
typedef __UINT64_TYPE__ u64;
typedef __SIZE_TYPE__ usize;
typedef __PTRDIFF_TYPE__ isize;

#define ROL(x, n) ((x) << (n) | (x) >> (32 - (n)))

u32 fnv1a(const u8 *data, usize n) {
    u32 h = 2166136261u;
    for (usize i = 0; i < n; i++)
        h = (h ^ data[i]) * 16777619;
    return h;
}

u32 murmur3(const u32 *words, usize n, u32 h) {
    for (usize i = 0; i < n; i++) {
        u32 k = words[i] * 0xCC9E2D51;
        h ^= ROL(k, 15) * 0x1B873593;
        h = ROL(h, 13) * 5 + 0xE6546B64;
    }
    h = (h ^ h >> 16) * 0x85EBCA6B;
    h = (h ^ h >> 13) * 0xC2B2AE35;
    return h ^ h >> 16;
}

u32 crc32(const u32 *table, const u8 *data, usize n) {
    u32 crc = 0xFFFFFFFF;
    for (usize i = 0; i < n; i++)
        crc = crc >> 8 ^ table[(crc ^ data[i]) & 0xFF];
    return ~crc;
}

void insertion_sort(i32 *a, usize n) {
    for (usize i = 1; i < n; i++) {
        i32 key = a[i];
        usize j = i;
        for (; j > 0 && a[j - 1] > key; j--)
            a[j] = a[j - 1];
        a[j] = key;
    }
}

void quicksort(i32 *a, isize low, isize high) {
    while (low < high) {
        i32 pivot = a[high];
        isize i = low;
        for (isize j = low; j < high; j++) {
            i32 value = a[j];
            if (value < pivot) {
                a[j] = a[i];
                a[i++] = value;
            }
        }
        a[high] = a[i];
        a[i] = pivot;
        quicksort(a, low, i - 1);
        low = i + 1;
    }
}

usize search(const u32 *a, usize n, const u32 *keys, usize count) {
    usize total = 0;
    for (usize k = 0; k < count; k++) {
        u32 key = keys[k];
        usize low = 0, high = n;
        while (low < high) {
            usize middle = (low + high) >> 1;
            if (a[middle] < key)
                low = middle + 1;
            else
                high = middle;
        }
        total += low;
    }
    return total;
}

void matmul(u32 *c, const u32 *a, const u32 *b, usize n) {
    for (usize i = 0; i < n; i++, a += n, c += n)
        for (usize j = 0; j < n; j++) {
            u32 total = 0;
            for (usize k = 0, at = j; k < n; k++, at += n)
                total += a[k] * b[at];
            c[j] = total;
        }
}

#define STEP(a, b, d, n) x##a += x##b, x##d ^= x##a, x##d = ROL(x##d, n)
#define QUARTER(a, b, c, d) STEP(a, b, d, 16), STEP(c, d, b, 12), STEP(a, b, d, 8), STEP(c, d, b, 7)
#define EACH(f) f(0) f(1) f(2) f(3) f(4) f(5) f(6) f(7) f(8) f(9) f(10) f(11) f(12) f(13) f(14) f(15)
#define TAKE(n) u32 x##n = state[n];
#define GIVE(n) out[n] = x##n + state[n];

void chacha20(u32 *out, const u32 *state, usize blocks) {
    for (; blocks != 0; blocks--, state = out, out += 16) {
        EACH(TAKE)
        for (u32 round = 0; round < 10; round++) {
            QUARTER(0, 4, 8, 12), QUARTER(1, 5, 9, 13), QUARTER(2, 6, 10, 14), QUARTER(3, 7, 11, 15);
            QUARTER(0, 5, 10, 15), QUARTER(1, 6, 11, 12), QUARTER(2, 7, 8, 13), QUARTER(3, 4, 9, 14);
        }
        EACH(GIVE)
    }
}

void base64(u8 *out, const u8 *data, usize groups, const u8 *digits) {
    for (; groups != 0; groups--, data += 3, out += 4) {
        u32 bits = data[0] << 16 | data[1] << 8 | data[2];
        out[0] = digits[bits >> 18];
        out[1] = digits[bits >> 12 & 63];
        out[2] = digits[bits >> 6 & 63];
        out[3] = digits[bits & 63];
    }
}

void histogram(u32 *counts, const u8 *data, usize n) {
    for (usize i = 0; i < n; i++)
        counts[data[i]] += 1;
}

enum { PUSH, ADD, MUL, XOR, DUP, SWAP, LOAD, STORE, JUMP_IF, HALT };

u32 interpret(const u8 *code, u32 *slots) {
    u32 stack[16], top = 0, under;
    usize pc = 0, depth = 0, to;
    for (;;)
        switch (code[pc++]) {
        case PUSH: stack[depth++] = top; top = code[pc++]; break;
        case ADD: top += stack[--depth]; break;
        case MUL: top *= stack[--depth]; break;
        case XOR: top ^= stack[--depth]; break;
        case DUP: stack[depth++] = top; break;
        case SWAP: under = stack[depth - 1]; stack[depth - 1] = top; top = under; break;
        case LOAD: stack[depth++] = top; top = slots[code[pc++]]; break;
        case STORE: slots[code[pc++]] = top; top = stack[--depth]; break;
        case JUMP_IF:
            to = code[pc++];
            if (top != 0)
                pc = to;
            top = stack[--depth];
            break;
        default: return top;
        }
}

void fir(i16 *out, const i16 *x, usize n, const i16 *taps) {
    for (usize i = 0; i < n; i++) {
        i32 total = 0;
        const i16 *window = &x[i];
        for (usize k = 0; k < 24; k++)
            total += window[k] * taps[k];
        total >>= 12;
        total = total < 32767 ? total : 32767;
        out[i] = total > -32768 ? total : -32768;
    }
}

usize decimal(u8 *out, const u32 *values, usize n) {
    usize length = 0;
    for (usize i = 0; i < n; i++) {
        u32 value = values[i];
        do {
            u32 rest = value / 10;
            out[length++] = value - rest * 10 + '0';
            value = rest;
        } while (value != 0);
    }
    return length;
}

struct body { i32 x, speed; u32 flags; };

u32 advance(struct body *body, usize n, i32 dt) {
    u32 moved = 0;
    for (; n != 0; n--, body++)
        if (body->flags & 4) {
            body->x += body->speed * dt;
            moved++;
        }
    return moved;
}

#define BASE 1000000000u

/* On 32-bit CPUs gcc would call a slow library routine, so it is given the product that it uses on the others. */
static inline u32 over_base(u64 wide) {
    if (sizeof(usize) == 8)
        return wide / BASE;
    const u64 a0 = (u32)(wide >> 9), a1 = wide >> 41, b0 = 0xA09B5A53, b1 = 0x44B82F;
    u64 middle = a1 * b0 + (a0 * b0 >> 32), other = a0 * b1 + (u32)middle;
    return (a1 * b1 + (middle >> 32) + (other >> 32)) >> 11;
}

void bn_mul_long(u32 *out, const u32 *a, usize a_length, const u32 *b, usize b_length) {
    for (usize j = 0; j < b_length; j++)
        out[j] = 0;
    for (usize i = 0; i < a_length; i++) {
        u32 *row = &out[i], factor = a[i], carry = 0;
        for (usize j = 0; j < b_length; j++) {
            u64 wide = (u64)factor * b[j] + row[j] + carry;
            carry = over_base(wide);
            row[j] = (u32)wide - carry * BASE;
        }
        row[b_length] = carry;
    }
}

#include "kernels_more.c"

/* The algorithms of kernels_more.py, for gcc to compile. kernels.c includes this, after its types. */

void sift(u32 *heap, i32 n) {
    for (i32 start = n >> 1; start > -1; start--) {
        i32 at = start, child;
        u32 value = heap[start];
        while ((child = at * 2 + 1) < n) {
            i32 right = child + 1;
            if (right < n && heap[right] > heap[child])
                child = right;
            u32 larger = heap[child];
            if (larger <= value)
                break;
            heap[at] = larger;
            at = child;
        }
        heap[at] = value;
    }
}

#define MIN(a, b) ((a) < (b) ? (a) : (b))

u32 distance(const u8 *a, u32 n, const u8 *b, u32 m, u16 *row) {
    for (u32 j = 0; j < m; j++)
        row[j] = j + 1;
    u32 left = m;
    for (u32 i = 0; i < n; i++) {
        u32 corner = i;
        u8 letter = a[i];
        left = i + 1;
        for (u32 j = 0; j < m; j++) {
            u32 above = row[j];
            corner += letter != b[j];
            left = MIN(left, above) + 1;
            row[j] = left = MIN(left, corner);
            corner = above;
        }
    }
    return left;
}

#define SIGMA(x, a, b, c) (ROL(x, 32 - a) ^ ROL(x, 32 - b) ^ x >> c)

void schedule(u32 *w, i32 n) {
    for (i32 t = 16; t < n; t++)
        w[t] = SIGMA(w[t - 15], 7, 18, 3) + SIGMA(w[t - 2], 17, 19, 10) + w[t - 7] + w[t - 16];
}

u32 words(u8 *text, usize n) {
    u32 count = 0, inside = 0;
    for (usize i = 0; i < n; i++) {
        u8 c = text[i];
        if (c == ' ' || c == '\n')
            inside = 0;
        else if (inside == 0) {
            inside = 1;
            count++;
            if (c >= 'a' && c <= 'z')
                text[i] = c - 32;
        }
    }
    return count;
}

#ifndef __SOFTFP__
float dot(const float *x, const float *y, i32 n) {
    float total = 0;
    for (i32 i = 0; i < n; i++)
        total += x[i] * y[i];
    return total;
}

void smooth(float *out, const float *x, u32 n) {
    for (u32 i = 1; i < n; i++)
        out[i] = (x[i - 1] + x[i + 1]) * 0.25f + x[i] * 0.5f;
}

struct star { double x, y, vx, vy, mass; };

void attract(struct star *stars, usize n, double dt) {
    for (usize i = 0; i < n; i++) {
        double x = stars[i].x, y = stars[i].y, ax = 0, ay = 0;
        for (usize j = 0; j < n; j++) {
            double dx = stars[j].x - x, dy = stars[j].y - y, square = dx * dx + dy * dy + 0.01;
            double pull = stars[j].mass / (square * __builtin_sqrt(square));
            ax += dx * pull;
            ay += dy * pull;
        }
        stars[i].vx += ax * dt;
        stars[i].vy += ay * dt;
    }
}
#endif

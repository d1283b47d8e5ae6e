/* What a test program needs with no libc: a way in, a way out, and the two functions that compilers call. */
#if defined __x86_64__
#define START "call main; mov %eax, %edi; mov $60, %eax; syscall"
#elif defined __aarch64__
#define START "bl main; mov x8, 93; svc 0"
#elif defined __riscv
#define START ".option push; .option norelax; lla gp, __global_pointer$; .option pop; call main; li a7, 93; ecall"
#endif

__asm__(".pushsection .text; .globl _start; .type _start, %function; _start: " START "; .popsection");

__attribute__((weak)) void *memset(void *start, int value, __SIZE_TYPE__ size) {
    while (size--) ((volatile char *)start)[size] = value;
    return start;
}

__attribute__((weak)) void *memcpy(void *to, const void *from, __SIZE_TYPE__ size) {
    while (size--) ((volatile char *)to)[size] = ((const char *)from)[size];
    return to;
}

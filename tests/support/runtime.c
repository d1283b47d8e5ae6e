/* What a test program needs with no libc: a way in, a way out, a way to print, and the functions that compilers call. */
#if defined __x86_64__
#define START "call main; mov %eax, %edi; mov $60, %eax; syscall"
#define WRITE "mov $1, %eax; syscall; ret"
#elif defined __i386__
#define START "call main; mov %eax, %ebx; mov $1, %eax; int $0x80"
#define WRITE "push %ebx; mov 8(%esp), %ebx; mov 12(%esp), %ecx; mov 16(%esp), %edx; mov $4, %eax; int $0x80; pop %ebx; ret"
#elif defined __aarch64__
#define START "bl main; mov x8, 93; svc 0"
#define WRITE "mov x8, 64; svc 0; ret"
#elif defined __arm__
#define START "bl main; mov r7, #1; svc 0"
#define WRITE "push {r7, lr}; mov r7, #4; svc 0; pop {r7, pc}"
#elif defined __riscv
#define START ".option push; .option norelax; lla gp, __global_pointer$; .option pop; call main; li a7, 93; ecall"
#define WRITE "li a7, 64; ecall; ret"
#endif

#define FUNCTION(name, code) \
    __asm__(".pushsection .text; .balign 4; .globl " name "; .type " name ", %function; " name ": " code "; .popsection")

FUNCTION("_start", START);
FUNCTION("system_write", WRITE);
void system_write(int file, const char *text, __SIZE_TYPE__ size);

void print_text(const char *text) {
    __SIZE_TYPE__ size = 0;
    while (text[size]) size++;
    system_write(1, text, size);
}

/* Sixteen digits and a space. */
void print_hex(__UINT64_TYPE__ number) {
    char text[17];
    for (int i = 16; i--; number >>= 4) text[i] = "0123456789abcdef"[number & 15];
    text[16] = ' ';
    system_write(1, text, sizeof text);
}

__attribute__((weak)) void *memset(void *start, int value, __SIZE_TYPE__ size) {
    while (size--) ((volatile char *)start)[size] = value;
    return start;
}

__attribute__((weak)) void *memcpy(void *to, const void *from, __SIZE_TYPE__ size) {
    while (size--) ((volatile char *)to)[size] = ((const char *)from)[size];
    return to;
}

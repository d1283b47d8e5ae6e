/* From clang's macros. The C library asks for parts of it with __need_ macros, and gets all. */
#ifndef __SPASM_STDDEF_H
#define __SPASM_STDDEF_H

typedef __SIZE_TYPE__ size_t;
typedef __PTRDIFF_TYPE__ ptrdiff_t;
typedef __WCHAR_TYPE__ wchar_t;

typedef struct {
    long long __integer __attribute__((aligned(__alignof__(long long))));
    long double __floating;
#if defined __SIZEOF_FLOAT128__ && __SIZEOF_LONG_DOUBLE__ < 16
    __float128 __quad;
#endif
} max_align_t;

#define NULL ((void *)0)
#define offsetof(type, member) __builtin_offsetof(type, member)

#endif

#ifdef __need_wint_t /* newlib asks for it here */
typedef __WINT_TYPE__ wint_t;
#undef __need_wint_t
#endif

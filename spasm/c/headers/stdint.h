/* The C library's where there is one. Otherwise from clang's macros, with glibc's choice of fast types. */
#ifndef __SPASM_STDINT_H
#define __SPASM_STDINT_H

#if __STDC_HOSTED__ && !defined __SPASM_OWN_STDINT && __has_include_next(<stdint.h>)
#include_next <stdint.h>
#else

#define __SPASM_PASTE(value, suffix) value##suffix
#define __SPASM_SUFFIX(value, suffix) __SPASM_PASTE(value, suffix)

typedef __INT8_TYPE__ int8_t, int_least8_t;
typedef __UINT8_TYPE__ uint8_t, uint_least8_t;
typedef __INT8_TYPE__ int_fast8_t;
typedef __UINT8_TYPE__ uint_fast8_t;
#define INT8_MIN (-__INT8_MAX__ - 1)
#define INT8_MAX __INT8_MAX__
#define UINT8_MAX __UINT8_MAX__
#define INT_LEAST8_MIN (-__INT8_MAX__ - 1)
#define INT_LEAST8_MAX __INT8_MAX__
#define UINT_LEAST8_MAX __UINT8_MAX__
#define INT_FAST8_MIN (-__INT8_MAX__ - 1)
#define INT_FAST8_MAX __INT8_MAX__
#define UINT_FAST8_MAX __UINT8_MAX__
#define INT8_C(value) __SPASM_SUFFIX(value, __INT8_C_SUFFIX__)
#define UINT8_C(value) __SPASM_SUFFIX(value, __UINT8_C_SUFFIX__)

typedef __INT16_TYPE__ int16_t, int_least16_t;
typedef __UINT16_TYPE__ uint16_t, uint_least16_t;
typedef __INTPTR_TYPE__ int_fast16_t;
typedef __UINTPTR_TYPE__ uint_fast16_t;
#define INT16_MIN (-__INT16_MAX__ - 1)
#define INT16_MAX __INT16_MAX__
#define UINT16_MAX __UINT16_MAX__
#define INT_LEAST16_MIN (-__INT16_MAX__ - 1)
#define INT_LEAST16_MAX __INT16_MAX__
#define UINT_LEAST16_MAX __UINT16_MAX__
#define INT_FAST16_MIN (-__INTPTR_MAX__ - 1)
#define INT_FAST16_MAX __INTPTR_MAX__
#define UINT_FAST16_MAX __UINTPTR_MAX__
#define INT16_C(value) __SPASM_SUFFIX(value, __INT16_C_SUFFIX__)
#define UINT16_C(value) __SPASM_SUFFIX(value, __UINT16_C_SUFFIX__)

typedef __INT32_TYPE__ int32_t, int_least32_t;
typedef __UINT32_TYPE__ uint32_t, uint_least32_t;
typedef __INTPTR_TYPE__ int_fast32_t;
typedef __UINTPTR_TYPE__ uint_fast32_t;
#define INT32_MIN (-__INT32_MAX__ - 1)
#define INT32_MAX __INT32_MAX__
#define UINT32_MAX __UINT32_MAX__
#define INT_LEAST32_MIN (-__INT32_MAX__ - 1)
#define INT_LEAST32_MAX __INT32_MAX__
#define UINT_LEAST32_MAX __UINT32_MAX__
#define INT_FAST32_MIN (-__INTPTR_MAX__ - 1)
#define INT_FAST32_MAX __INTPTR_MAX__
#define UINT_FAST32_MAX __UINTPTR_MAX__
#define INT32_C(value) __SPASM_SUFFIX(value, __INT32_C_SUFFIX__)
#define UINT32_C(value) __SPASM_SUFFIX(value, __UINT32_C_SUFFIX__)

typedef __INT64_TYPE__ int64_t, int_least64_t;
typedef __UINT64_TYPE__ uint64_t, uint_least64_t;
typedef __INT64_TYPE__ int_fast64_t;
typedef __UINT64_TYPE__ uint_fast64_t;
#define INT64_MIN (-__INT64_MAX__ - 1)
#define INT64_MAX __INT64_MAX__
#define UINT64_MAX __UINT64_MAX__
#define INT_LEAST64_MIN (-__INT64_MAX__ - 1)
#define INT_LEAST64_MAX __INT64_MAX__
#define UINT_LEAST64_MAX __UINT64_MAX__
#define INT_FAST64_MIN (-__INT64_MAX__ - 1)
#define INT_FAST64_MAX __INT64_MAX__
#define UINT_FAST64_MAX __UINT64_MAX__
#define INT64_C(value) __SPASM_SUFFIX(value, __INT64_C_SUFFIX__)
#define UINT64_C(value) __SPASM_SUFFIX(value, __UINT64_C_SUFFIX__)

typedef __INTPTR_TYPE__ intptr_t;
typedef __UINTPTR_TYPE__ uintptr_t;
#define INTPTR_MIN (-__INTPTR_MAX__ - 1)
#define INTPTR_MAX __INTPTR_MAX__
#define UINTPTR_MAX __UINTPTR_MAX__

typedef __INTMAX_TYPE__ intmax_t;
typedef __UINTMAX_TYPE__ uintmax_t;
#define INTMAX_MIN (-__INTMAX_MAX__ - 1)
#define INTMAX_MAX __INTMAX_MAX__
#define UINTMAX_MAX __UINTMAX_MAX__
#define INTMAX_C(value) __SPASM_SUFFIX(value, __INTMAX_C_SUFFIX__)
#define UINTMAX_C(value) __SPASM_SUFFIX(value, __UINTMAX_C_SUFFIX__)

#define PTRDIFF_MIN (-__PTRDIFF_MAX__ - 1)
#define PTRDIFF_MAX __PTRDIFF_MAX__
#define SIZE_MAX __SIZE_MAX__

#endif

#endif

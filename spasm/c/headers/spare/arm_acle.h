/* CMSIS includes this for intrinsics. They appear only in function bodies, which are skipped. */
#ifndef __ARM_ACLE
#error "this target has no ACLE"
#endif
#include <stdint.h>

/* Keywords since C23. */
#ifndef __SPASM_STDALIGN_H
#define __SPASM_STDALIGN_H

#if __STDC_VERSION__ < 202311L
#define alignas _Alignas
#define alignof _Alignof
#endif

#endif

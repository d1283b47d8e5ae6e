/* C11's name for the keyword. */
#ifndef __SPASM_STDNORETURN_H
#define __SPASM_STDNORETURN_H

#define noreturn _Noreturn

#endif

#include "textflag.h"

// discard is a signal handler that does nothing, on any processor.
TEXT discard<>(SB), NOSPLIT|NOFRAME, $0-0
	RET

GLOBL ·discardAddress(SB), RODATA, $8
DATA ·discardAddress(SB)/8, $discard<>(SB)

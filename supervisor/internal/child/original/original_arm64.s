#include "textflag.h"

TEXT ·fileLimit(SB), NOSPLIT, $0-16
	MOVD $163, R8 // getrlimit
	MOVD $7, R0   // RLIMIT_NOFILE
	MOVD $soft+0(FP), R1
	MOVD ZR, soft+0(FP)
	MOVD ZR, hard+8(FP)
	SVC
	RET

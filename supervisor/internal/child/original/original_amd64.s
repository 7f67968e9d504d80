#include "textflag.h"

TEXT ·fileLimit(SB), NOSPLIT, $0-16
	MOVQ $97, AX // getrlimit
	MOVQ $7, DI  // RLIMIT_NOFILE
	LEAQ soft+0(FP), SI
	MOVQ $0, soft+0(FP)
	MOVQ $0, hard+8(FP)
	SYSCALL
	RET

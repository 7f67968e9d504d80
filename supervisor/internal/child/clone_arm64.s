#include "go_asm.h"
#include "textflag.h"

TEXT ·clone(SB), NOSPLIT|NOFRAME, $0-56
	MOVD trap+0(FP), R8
	MOVD arg1+8(FP), R0
	MOVD arg2+16(FP), R1
	MOVD childPID+24(FP), R4
	MOVD steps+32(FP), R19
	MOVD report+40(FP), R20
	SVC
	CBZ R0, child
	MOVD R0, ret+48(FP)
	RET

next:
	MOVD step_args(R19), R0
	MOVD step_until(R19), R1
	ADD $1, R0, R2
	MOVD R2, step_args(R19)
	CMP R1, R0
	BLO child
	ADD $step__size, R19

child: // The stack is the parent's, and must not be touched.
	MOVD step_trap(R19), R8
	LDP (step_args+0)(R19), (R0, R1)
	LDP (step_args+16)(R19), (R2, R3)
	SVC
	MOVD R0, (step_outcome+outcome_result)(R19)
	MOVD step_least(R19), R1
	MOVD step_span(R19), R2
	SUB R1, R0
	CMP R2, R0
	BLS next

	MOVD $const_sysWrite, R8
	MOVD R20, R0
	ADD $step_outcome, R19, R1
	MOVD $outcome__size, R2
	SVC
	MOVD $const_sysExit, R8
	MOVD $const_failureStatus, R0
	SVC
	UNDEF

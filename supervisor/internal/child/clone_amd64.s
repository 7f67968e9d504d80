#include "go_asm.h"
#include "textflag.h"

TEXT ·clone(SB), NOSPLIT|NOFRAME, $0-56
	MOVQ trap+0(FP), AX
	MOVQ arg1+8(FP), DI
	MOVQ arg2+16(FP), SI
	MOVQ childPID+24(FP), R10
	MOVQ steps+32(FP), R12
	MOVQ report+40(FP), R13
	SYSCALL
	TESTQ AX, AX
	JZ child
	MOVQ AX, ret+48(FP)
	RET

next:
	INCQ step_args(R12)
	CMPQ DI, step_until(R12)
	JCS child
	ADDQ $step__size, R12

child: // The stack is the parent's, and must not be touched.
	MOVQ step_trap(R12), AX
	MOVQ (step_args+0)(R12), DI
	MOVQ (step_args+8)(R12), SI
	MOVQ (step_args+16)(R12), DX
	MOVQ (step_args+24)(R12), R10
	SYSCALL
	MOVQ AX, (step_outcome+outcome_result)(R12)
	SUBQ step_least(R12), AX
	CMPQ AX, step_span(R12)
	JLS next

	MOVQ $const_sysWrite, AX
	MOVQ R13, DI
	LEAQ step_outcome(R12), SI
	MOVQ $outcome__size, DX
	SYSCALL
	MOVQ $const_sysExit, AX
	MOVQ $const_failureStatus, DI
	SYSCALL
	UNDEF

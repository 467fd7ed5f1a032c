/* long changed_registers(function, instance, argument) fills every register that a callee must save,
   makes the call, and counts those that differ afterwards. */
	.text
	.globl changed_registers
changed_registers:
#if defined __x86_64__
#define SAVED rbx, rbp, r12, r13, r14, r15
	.set n, 0
	.irp r, SAVED
	push %\r
	mov $-100 - n, %\r
	.set n, n + 1
	.endr
	push %rax
	mov %rdi, %rax
	mov %rsi, %rdi
	mov %rdx, %rsi
	call *%rax
	pop %rax
	xor %eax, %eax
	.irp r, r15, r14, r13, r12, rbp, rbx
	.set n, n - 1
	cmp $-100 - n, %\r
	je 1f
	inc %eax
1:	pop %\r
	.endr
	ret
#elif defined __aarch64__
#define INTEGERS 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29
#define FLOATS 8, 9, 10, 11, 12, 13, 14, 15
	sub sp, sp, 256
	str x30, [sp]
	.irp n, INTEGERS
	str x\n, [sp, 8 * \n]
	mov x\n, -\n
	.endr
	.irp n, FLOATS
	str d\n, [sp, 8 * \n]
	mov x9, -\n
	fmov d\n, x9
	.endr
	mov x9, x0
	mov x0, x1
	mov x1, x2
	blr x9
	mov x0, 0
	.irp n, INTEGERS
	cmn x\n, \n
	cinc x0, x0, ne
	ldr x\n, [sp, 8 * \n]
	.endr
	.irp n, FLOATS
	fmov x9, d\n
	cmn x9, \n
	cinc x0, x0, ne
	ldr d\n, [sp, 8 * \n]
	.endr
	ldr x30, [sp]
	add sp, sp, 256
	ret
#else
#define SAVED 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11
	addi sp, sp, -208
	sw ra, 192(sp)
	.irp n, SAVED
	sw s\n, 16 * \n(sp)
	fsd fs\n, 16 * \n + 8(sp)
	li s\n, -100 - \n
	fcvt.d.w fs\n, s\n
	.endr
	mv t0, a0
	mv a0, a1
	mv a1, a2
	jalr t0
	li a0, 0
	.irp n, SAVED
	li t0, -100 - \n
	fcvt.d.w ft0, t0
	feq.d t1, ft0, fs\n
	bne t0, s\n, 1f
	bnez t1, 2f
1:	addi a0, a0, 1
2:	lw s\n, 16 * \n(sp)
	fld fs\n, 16 * \n + 8(sp)
	.endr
	lw ra, 192(sp)
	addi sp, sp, 208
	ret
#endif
	.section .note.GNU-stack, "", %progbits

package native

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/futamura/futamura/backend/internal/mach"
)

// routineSource is the assembly of a target's routines, and of a stack check whose limit is 16 bytes below the base.
type routineSource struct{ exchange, swapFloatState, signalReturn, checkStack string }

var routineSources = map[string]routineSource{
	"x86_64-linux": {
		exchange: "mov eax, esi; xchg [rdi], eax; ret",
		swapFloatState: "vstmxcsr [rsp-8]; mov eax, [rsp-8]; cmp eax, edi; je 1f; " +
			"mov [rsp-8], edi; vldmxcsr [rsp-8]; 1: ret",
		signalReturn: "mov rax, 15; syscall",
		checkStack:   "cmp rsp, [r15-4112]; jb 1f",
	},
	"aarch64-linux": {
		exchange: "1: ldaxr w2, [x0]; stlxr w3, w1, [x0]; cbnz w3, 1b; dmb ish; mov w0, w2; ret",
		swapFloatState: "mrs x1, fpcr; mrs x2, fpsr; lsr x3, x0, 32; msr fpsr, x3; mov w0, w0; cmp x0, x1; " +
			"b.eq 1f; msr fpcr, x0; 1: orr x0, x1, x2, lsl 32; ret",
		checkStack: "ldur x17, [x28, -16]; cmp sp, x17; b.lo 1f",
	},
	"riscv32-linux": {
		exchange:       "amoswap.w.aqrl a0, a2, (a0); ret",
		swapFloatState: "fscsr a0, a0; li a1, 0; ret",
		checkStack:     "lw t5, -16(s11); bltu sp, t5, 1f",
	},
}

func TestRoutinesAgreeWithLLVM(t *testing.T) {
	for _, name := range Targets() {
		target := machines[name]().Target
		source := routineSources[name]
		d := dialects[name]
		if name == "riscv32-linux" {
			d.flags = []string{"--triple=riscv32", "--mattr=+m,+a,+f,+d"}
		}
		cases := []encoded{
			{name: "Exchange", assembly: source.exchange, code: target.Routines.Exchange},
			{name: "SwapFloatState", assembly: source.swapFloatState, code: target.Routines.SwapFloatState},
			encodedBy(target, source.checkStack+"; nop; 1: nop", func(e *mach.Encoding) {
				exhausted := e.NewLabel()
				target.CheckStack(e, mach.Overflow.At(0), exhausted)
				e.Code = append(e.Code, d.nop...)
				e.Bind(exhausted)
				e.Code = append(e.Code, d.nop...)
			}),
		}
		if code := target.Routines.SignalReturn; code != nil {
			cases = append(cases, encoded{name: "SignalReturn", assembly: source.signalReturn, code: code})
		}
		assert.Empty(t, newWorkshop(t).disagreements(d, cases), name)
	}
}

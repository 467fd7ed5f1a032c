package emit

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/backend/internal/arm64"
	"github.com/futamura/futamura/backend/internal/codebuf"
	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/backend/internal/x86"
)

// function has a block for each instruction. A jump goes to the block that its immediate names.
func function(insts ...mach.Inst) *mach.Func {
	f := &mach.Func{Insts: insts, FirstCold: int32(len(insts))}
	for i, in := range insts {
		block := mach.Block{First: int32(i), End: int32(i + 1)}
		if in.Op == mach.Jump {
			block.Successors = []int32{int32(in.Imm[0])}
		}
		f.Blocks = append(f.Blocks, block)
	}
	return f
}

func jump(to int64) mach.Inst { return mach.Inst{Op: mach.Jump, Imm: [3]int64{to}} }

var leave = mach.Inst{Op: mach.Return}

func TestEmptyBlocksTakeNoCode(t *testing.T) {
	var x Emitter
	code, err := x.Emit(x86.Target(), function(jump(2), leave, jump(1)), &mach.Allocation{})
	require.NoError(t, err)
	assert.Equal(t, []byte{0xc3}, code.Bytes)

	code, err = x.Emit(x86.Target(), function(jump(1), jump(0)), &mach.Allocation{})
	require.NoError(t, err)
	assert.Equal(t, []byte{0xeb, 0xfe}, code.Bytes, "an endless loop must stay")
}

func TestFramesAreAlignedWhereTheyMustBe(t *testing.T) {
	for name, c := range map[string]struct {
		target *mach.Target
		calls  bool
		bytes  int64
	}{
		"a leaf on x86-64":    {target: x86.Target(), bytes: 24},
		"a caller on x86-64":  {target: x86.Target(), calls: true, bytes: 32},
		"a leaf on AArch64":   {target: arm64.Target(), bytes: 16},
		"a caller on AArch64": {target: arm64.Target(), calls: true, bytes: 32},
	} {
		var x Emitter
		x.begin(c.target, &mach.Func{Calls: c.calls}, &mach.Allocation{Slots: 2})
		assert.Equal(t, c.bytes, x.e.Bytes, name)
		assert.GreaterOrEqual(t, x.e.SavedAt, int64(2*mach.SlotBytes), name)
	}
}

func TestHugeFramesAreRefused(t *testing.T) {
	_, err := new(Emitter).Emit(x86.Target(), function(leave), &mach.Allocation{Slots: maxFrameBytes / mach.SlotBytes})
	assert.ErrorContains(t, err, "larger than 1 MiB")
}

func TestOnlyCallersCheckTheStack(t *testing.T) {
	x := Emitter{TrapSymbol: 7, StackCheck: &StackCheck{LimitAt: -8192, Trap: 2}}
	f := function(leave)
	code, err := x.Emit(x86.Target(), f, &mach.Allocation{})
	require.NoError(t, err)
	assert.Empty(t, code.References)

	f.Calls = true
	code, err = x.Emit(x86.Target(), f, &mach.Allocation{})
	require.NoError(t, err)
	assert.Contains(t, string(code.Bytes), "\x49\x3b\xa7\x00\xe0\xff\xff", "cmp rsp, [r15-8192]")
	assert.Equal(t, []codebuf.Reference{{Offset: int32(len(code.Bytes) - 5), Symbol: 7}}, code.References)
}

package retrofit

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/futamura/futamura/internal/profile"
)

func TestOnlyAProgramIsConfirmed(t *testing.T) {
	// run has one instruction at 100, which went on to each of some addresses 50 times.
	run := func(changedAt int, next ...uint32) *profile.InterpreterRun {
		in := profile.Instruction{InstructionKey: profile.InstructionKey{Address: 100}}
		for _, address := range next {
			in.Count += 50
			key := profile.InstructionKey{Address: address}
			in.Next = append(in.Next, profile.Successor{InstructionKey: key, Count: 50})
		}
		in.Changed[changedAt] = 1
		return &profile.InterpreterRun{Instructions: []profile.Instruction{in}}
	}
	const elsewhere = profile.WindowBytes - 1
	assert.True(t, Confirms(run(elsewhere, 90)), "a loop")
	assert.True(t, Confirms(run(2, 90)), "a loop whose jump has a counter")
	assert.True(t, Confirms(run(elsewhere, 102, 120)), "a conditional jump")
	assert.False(t, Confirms(run(elsewhere, 104)), "the same text, read again and again")
	assert.False(t, Confirms(run(4, 104, 106)), "tokens of several lengths in one buffer")
	assert.False(t, Confirms(run(0, 90)), "a buffer that is refilled")
	assert.False(t, Confirms(new(profile.InterpreterRun)))
}

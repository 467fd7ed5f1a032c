package reopen

// A patch turns a finished body back into the original one. It counts instructions and not bytes,
// so it still applies after a toolchain has renumbered the functions or encoded the body anew.
//
//	finished            patch                   original
//	local.get 0         copy 1                  local.get 0
//	drop                skip 1, insert 1        call $push.context
//	call $next          copy 2                  call $next
//	end                                         end

import (
	"bytes"
	"crypto/sha256"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

// bodyPatch restores one function.
type bodyPatch struct {
	// Position is the function's place among the snapshot's defined functions.
	Position uint32
	// Finished is the digest of the body that the patch applies to.
	Finished []byte
	// Locals is the original's declaration of its locals.
	Locals []byte
	// Steps is a flat list of triples: instructions to copy, to skip, and to take from Inserted.
	Steps []int
	// Inserted has the original's instructions that the finished body lacks, with their original indices.
	Inserted []byte
}

const (
	stepSize = 3
	// After a difference, the bodies are taken to agree again where syncLength instructions in a row are equal.
	// The search looks maxDistance instructions ahead in all, which covers the plain meaning of an intrinsic
	// and a lowered throw. Both are judgements, and affect only the size of a patch.
	syncLength  = 3
	maxDistance = 48
	// digestBytes is enough against accidents, which are all that a digest here guards against.
	digestBytes = 12
)

// listing is a body whose instructions are each in their shortest encoding.
type listing struct {
	locals       []byte
	instructions [][]byte
}

// list splits a body. edit, unless nil, may change each instruction first.
func list(body []byte, edit func(*wasm.Instr)) (listing, error) {
	reader := wasm.NewCodeReader(body)
	l := listing{locals: wasm.AppendLocals(nil, reader.Locals())}
	// The instructions share one buffer. One that grows leaves the earlier ones valid in the old storage.
	buffer := make([]byte, 0, len(body))
	// An instruction takes about two bytes, so this spares most of the growing.
	l.instructions = make([][]byte, 0, len(body)/2)
	var in wasm.Instr
	for reader.Next(&in) {
		if edit != nil {
			edit(&in)
		}
		start := len(buffer)
		buffer = wasm.AppendInstr(buffer, &in)
		l.instructions = append(l.instructions, buffer[start:])
	}
	return l, reader.Err()
}

// renumbering returns the edit that maps the functions which instructions name.
func renumbering(index func(uint32) uint32) func(*wasm.Instr) {
	return func(in *wasm.Instr) {
		if wasm.NamesFunction(in.Op) {
			in.Imm = uint64(index(uint32(in.Imm)))
		}
	}
}

// digestBody covers a body, apart from the indices of functions and types, which a toolchain may change.
func digestBody(body []byte) []byte {
	masked := wasm.Rewrite(body, func(in *wasm.Instr) {
		if wasm.NamesFunction(in.Op) || in.Op == wasm.CallIndirect || in.Op == wasm.ReturnCallIndirect {
			in.Imm = 0
		}
	})
	sum := sha256.Sum256(masked)
	return sum[:digestBytes]
}

// diff returns the patch from a finished body to the original, and whether they differ at all.
// finishedIndex maps an original function index to the finished one, or to one that no function has.
func diff(finished, original []byte, finishedIndex func(uint32) uint32) (patch bodyPatch, differs bool, err error) {
	from, err := list(finished, nil)
	if err != nil {
		return patch, false, err
	}
	// Instructions are compared with finished indices, and inserted with their original ones.
	to, err := list(original, renumbering(finishedIndex))
	if err != nil {
		return patch, false, err
	}
	verbatim, err := list(original, nil)
	if err != nil {
		return patch, false, err
	}

	differs = !bytes.Equal(from.locals, to.locals)
	have := from.instructions
	want := to.instructions
	for len(have) > 0 || len(want) > 0 {
		copied := commonPrefix(have, want, len(want))
		have = have[copied:]
		want = want[copied:]

		skipped, inserted := resynchronize(have, want)
		done := len(to.instructions) - len(want)
		patch.Inserted = append(patch.Inserted, bytes.Join(verbatim.instructions[done:][:inserted], nil)...)
		patch.Steps = append(patch.Steps, copied, skipped, inserted)
		have = have[skipped:]
		want = want[inserted:]
		differs = differs || skipped+inserted > 0
	}
	patch.Finished = digestBody(finished)
	patch.Locals = to.locals
	return patch, differs, nil
}

// commonPrefix counts the equal instructions at the start of two lists, up to a limit.
func commonPrefix(a, b [][]byte, limit int) int {
	limit = min(limit, len(a), len(b))
	n := 0
	for n < limit && bytes.Equal(a[n], b[n]) {
		n++
	}
	return n
}

// resynchronize finds how few instructions must be dropped from two lists for them to agree again. It is greedy,
// so it takes linear time where a shortest edit script would not. It makes progress unless both lists are empty.
func resynchronize(have, want [][]byte) (skipped, inserted int) {
	for distance := 1; distance <= maxDistance; distance++ {
		for skipped := max(0, distance-len(want)); skipped <= min(distance, len(have)); skipped++ {
			a := have[skipped:]
			b := want[distance-skipped:]
			equal := commonPrefix(a, b, syncLength)
			bothEnd := equal == len(a) && equal == len(b)
			if equal == syncLength || bothEnd {
				return skipped, distance - skipped
			}
		}
	}
	// Nothing near agrees, so a stretch of each is given up.
	return min(len(have), maxDistance/2), min(len(want), maxDistance/2)
}

// apply returns the original body. The two functions map the indices in the body and in the patch to the result's.
func (p *bodyPatch) apply(body []byte, fromBody, fromPatch func(uint32) uint32) ([]byte, error) {
	if !bytes.Equal(digestBody(body), p.Finished) {
		return nil, changed("its code")
	}
	source, err := list(body, renumbering(fromBody))
	if err != nil {
		return nil, err
	}
	// The reader expects a body, so the instructions get a declaration of no locals.
	literal, err := list(append([]byte{0}, p.Inserted...), renumbering(fromPatch))
	if err != nil || len(p.Steps)%stepSize != 0 {
		return nil, errDamaged
	}

	out := bytes.Clone(p.Locals)
	have := source.instructions
	missing := literal.instructions
	for step := range slices.Chunk(p.Steps, stepSize) {
		copied := step[0]
		skipped := step[1]
		inserted := step[2]
		// The counts come from a file. They are compared one at a time, so that no sum of them can overflow.
		fits := copied <= len(have) && skipped <= len(have)-copied && inserted <= len(missing)
		if slices.Min(step) < 0 || !fits {
			return nil, errDamaged
		}
		out = append(out, bytes.Join(have[:copied], nil)...)
		out = append(out, bytes.Join(missing[:inserted], nil)...)
		have = have[copied+skipped:]
		missing = missing[inserted:]
	}
	return out, nil
}

// Package codebuf collects one function's machine code.
//
// Instructions are encoded once, in order. Branches are kept aside as they come: the latest ones are simplified
// whenever a label is bound, and at the end each takes the shortest form that reaches its target.
package codebuf

import (
	"encoding/binary"
	"slices"
)

// Label is a place in the code.
type Label int32

// Condition is a target's own description of a test. Its lowest bit negates it.
type Condition uint32

// Always is the condition of a jump.
const Always = ^Condition(0)

// BranchEncoder appends a branch over a distance from its own start, in no fewer than least bytes.
type BranchEncoder func(code []byte, condition Condition, distance int64, least int) []byte

// Place is an offset among the bytes that are not branches, and the number of branches before it.
type Place struct{ offset, branches int32 }

type branch struct {
	at        int32
	target    Label
	condition Condition
	size      int32
}

// Reference is the use of a symbol, which the linker fills in.
type Reference struct {
	Offset int32
	Symbol int32
	// IsAddress says that it takes the symbol's address, and is not a call or a jump.
	IsAddress bool
}

type tableEntry struct {
	at           Place
	table, entry Label
}

// Buffer is reusable after Reset.
type Buffer struct {
	// Code is for an encoder to append to.
	Code []byte

	labels     []Place
	aliases    []Label
	branches   []branch
	entries    []tableEntry
	references []Reference
	referredAt []Place
	// atEnd lists the labels that are bound at the end of the code, and movable counts the branches there that nothing jumps between.
	atEnd   []Label
	movable int
	// before gives the bytes of all branches before each one.
	before []int32
}

// Reset empties the buffer, and makes the first so many labels.
func (b *Buffer) Reset(labels int) {
	*b = Buffer{
		Code: b.Code[:0], labels: b.labels[:0], aliases: b.aliases[:0], branches: b.branches[:0], entries: b.entries[:0],
		references: b.references[:0], referredAt: b.referredAt[:0], atEnd: b.atEnd[:0], before: b.before[:0],
	}
	for range labels {
		b.NewLabel()
	}
}

// NewLabel returns a label that is not yet bound.
func (b *Buffer) NewLabel() Label {
	b.labels, b.aliases = append(b.labels, Place{}), append(b.aliases, Label(len(b.labels)))
	return Label(len(b.labels) - 1)
}

// Alias has a label stand for another, unless that would make a cycle.
func (b *Buffer) Alias(label, other Label) (done bool) {
	if other = b.Resolve(other); other != label {
		b.aliases[label] = other
	}
	return other != label
}

// Resolve returns the label that one stands for.
func (b *Buffer) Resolve(label Label) Label {
	for b.aliases[label] != label {
		b.aliases[label] = b.aliases[b.aliases[label]]
		label = b.aliases[label]
	}
	return label
}

// Here returns the place of what comes next.
func (b *Buffer) Here() Place { return Place{int32(len(b.Code)), int32(len(b.branches))} }

// Word appends 32 bits.
func (b *Buffer) Word(word uint32) { b.Code = binary.LittleEndian.AppendUint32(b.Code, word) }

// Branch appends a branch or a jump.
func (b *Buffer) Branch(condition Condition, target Label) {
	if n := len(b.branches); n == 0 || int(b.branches[n-1].at) != len(b.Code) || len(b.atEnd) > 0 {
		b.movable = 0
	}
	b.branches, b.movable = append(b.branches, branch{at: int32(len(b.Code)), target: b.Resolve(target), condition: condition}), b.movable+1
	b.atEnd = b.atEnd[:0]
}

// Bind puts a label at the end. It drops a branch to here, and turns one that only skips a jump into the opposite branch.
func (b *Buffer) Bind(label Label) {
	for n := len(b.branches); b.movable > 0 && len(b.atEnd) == 0 && int(b.branches[n-1].at) == len(b.Code); n-- {
		last := b.branches[n-1]
		if last.target != label {
			if b.movable < 2 || last.condition != Always || b.branches[n-2].target != label || b.branches[n-2].condition == Always {
				break
			}
			b.branches[n-2].target, b.branches[n-2].condition = last.target, b.branches[n-2].condition^1
		}
		b.branches, b.movable = b.branches[:n-1], b.movable-1
	}
	b.labels[label], b.atEnd = b.Here(), append(b.atEnd, label)
}

// Table appends the distance from its own start to each label, in 32 bits.
func (b *Buffer) Table(targets []Label) {
	table := b.NewLabel()
	b.labels[table] = b.Here()
	for _, target := range targets {
		b.entries = append(b.entries, tableEntry{b.Here(), table, b.Resolve(target)})
		b.Word(0)
	}
}

// Refer notes that the instruction which comes next uses a symbol.
func (b *Buffer) Refer(symbol int32, isAddress bool) {
	b.references, b.referredAt = append(b.references, Reference{Symbol: symbol, IsAddress: isAddress}), append(b.referredAt, b.Here())
}

// Offset returns where a place is in the finished code.
func (b *Buffer) Offset(p Place) int32 {
	return p.offset + b.before[min(int(p.branches), len(b.branches))]
}

// Finish returns the code and its references, in storage of their own.
func (b *Buffer) Finish(encode BranchEncoder) ([]byte, []Reference) {
	b.sizeBranches(encode)
	for _, e := range b.entries {
		binary.LittleEndian.PutUint32(b.Code[e.at.offset:], uint32(b.Offset(b.labels[e.entry])-b.Offset(b.labels[e.table])))
	}
	code, copied := make([]byte, 0, len(b.Code)+int(b.before[len(b.branches)])), int32(0)
	for _, br := range b.branches {
		code, copied = append(code, b.Code[copied:br.at]...), br.at
		code = encode(code, br.condition, int64(b.Offset(b.labels[br.target]))-int64(len(code)), int(br.size))
	}
	for i, at := range b.referredAt {
		b.references[i].Offset = b.Offset(at)
	}
	return append(code, b.Code[copied:]...), slices.Clone(b.references)
}

// sizeBranches starts with the shortest forms, and only ever grows one. After a few rounds it allows for
// some more growth in every distance, so that a long chain of borderline branches cannot take a round each.
func (b *Buffer) sizeBranches(encode BranchEncoder) {
	const exactRounds = 6
	var scratch [16]byte
	for round, grew := 0, true; grew; round++ {
		b.before, grew = append(b.before[:0], 0), false
		for i, br := range b.branches {
			b.before = append(b.before, b.before[i]+br.size)
		}
		for i := range b.branches {
			br := &b.branches[i]
			distance := int64(b.Offset(b.labels[br.target]) - br.at - b.before[i])
			if round > exactRounds {
				distance += distance / 8 * 4 * int64(min(round-exactRounds, 2))
			}
			if size := int32(len(encode(scratch[:0], br.condition, distance, int(br.size)))); size != br.size {
				br.size, grew = size, true
			}
		}
	}
}

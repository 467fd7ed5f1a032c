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

// branch is kept apart from the code until its size is known.
type branch struct {
	// at is its offset among the bytes that are not branches.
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

// tableEntry is a word that is to hold the distance from one label to another.
type tableEntry struct {
	at           Place
	table, entry Label
}

// addressWord is a word that is to hold the address of a label.
type addressWord struct {
	at    Place
	label Label
}

// Buffer is reusable after Reset.
type Buffer struct {
	// Code is for an encoder to append to.
	Code []byte

	// labels has the place of each, and aliases the label that each stands for, which is usually itself.
	labels    []Place
	aliases   []Label
	branches  []branch
	entries   []tableEntry
	addresses []addressWord
	poolUses  []poolUse
	// referredAt has the place of each reference, until Finish gives it an offset.
	references []Reference
	referredAt []Place
	// atEnd lists the labels that have been bound since the latest branch.
	atEnd []Label
	// movable counts the latest branches that follow one another with no code and no label between them.
	// Only those may be dropped or changed, since nothing else depends on their places.
	movable int
	// before gives the bytes of all branches before each one.
	before []int32
}

// Reset empties the buffer, and makes the first so many labels.
func (b *Buffer) Reset(labels int) {
	*b = Buffer{
		Code:       b.Code[:0],
		labels:     b.labels[:0],
		aliases:    b.aliases[:0],
		branches:   b.branches[:0],
		entries:    b.entries[:0],
		addresses:  b.addresses[:0],
		poolUses:   b.poolUses[:0],
		references: b.references[:0],
		referredAt: b.referredAt[:0],
		atEnd:      b.atEnd[:0],
		before:     b.before[:0],
	}
	for range labels {
		b.NewLabel()
	}
}

// NewLabel returns a label that is not yet bound.
func (b *Buffer) NewLabel() Label {
	label := Label(len(b.labels))
	b.labels = append(b.labels, Place{})
	b.aliases = append(b.aliases, label)
	return label
}

// Alias has a label stand for another, unless that would make a cycle.
func (b *Buffer) Alias(label, other Label) (done bool) {
	other = b.Resolve(other)
	if other == label {
		return false
	}
	b.aliases[label] = other
	return true
}

// Resolve returns the label that one stands for.
func (b *Buffer) Resolve(label Label) Label {
	for b.aliases[label] != label {
		// Halving the path keeps a long chain of empty blocks from costing quadratic time.
		b.aliases[label] = b.aliases[b.aliases[label]]
		label = b.aliases[label]
	}
	return label
}

// Here returns the place of what comes next.
func (b *Buffer) Here() Place {
	return Place{offset: int32(len(b.Code)), branches: int32(len(b.branches))}
}

// Word appends 32 bits.
func (b *Buffer) Word(word uint32) { b.Code = binary.LittleEndian.AppendUint32(b.Code, word) }

// endsWithBranch reports whether neither code nor a label has come after the latest branch.
func (b *Buffer) endsWithBranch() bool {
	n := len(b.branches)
	return n > 0 && int(b.branches[n-1].at) == len(b.Code) && len(b.atEnd) == 0
}

// Branch appends a branch or a jump.
func (b *Buffer) Branch(condition Condition, target Label) {
	if !b.endsWithBranch() {
		b.movable = 0
	}
	b.branches = append(b.branches, branch{at: int32(len(b.Code)), target: b.Resolve(target), condition: condition})
	b.movable++
	b.atEnd = b.atEnd[:0]
}

// Bind puts a label at the end. First it simplifies the branches just before it, for as long as one of these applies:
//
//	branch to here         =>  nothing
//
//	branch to here if c    =>  branch elsewhere unless c
//	jump elsewhere
func (b *Buffer) Bind(label Label) {
	for b.movable > 0 && b.endsWithBranch() {
		n := len(b.branches)
		last := b.branches[n-1]
		// A last branch to here just goes. Any other goes only if the one before it can take over its target.
		if last.target != label {
			if b.movable < 2 || last.condition != Always {
				break
			}
			previous := &b.branches[n-2]
			if previous.target != label || previous.condition == Always {
				break
			}
			previous.target = last.target
			previous.condition ^= 1
		}
		b.branches = b.branches[:n-1]
		b.movable--
	}
	b.labels[label] = b.Here()
	b.atEnd = append(b.atEnd, label)
}

// Table appends the distance from its own start to each label, in 32 bits.
func (b *Buffer) Table(targets []Label) {
	// The distances are not known until the branches have their sizes, so Finish fills in the words.
	table := b.NewLabel()
	b.labels[table] = b.Here()
	for _, target := range targets {
		b.entries = append(b.entries, tableEntry{at: b.Here(), table: table, entry: b.Resolve(target)})
		b.Word(0)
	}
}

// Address appends 32 bits that have the offset of a label. The linker must add the address of the code to them.
func (b *Buffer) Address(label Label) {
	b.addresses = append(b.addresses, addressWord{at: b.Here(), label: b.Resolve(label)})
	b.Word(0)
}

// Addresses returns where those words are in the finished code.
func (b *Buffer) Addresses() (offsets []int32) {
	for _, word := range b.addresses {
		offsets = append(offsets, b.Offset(word.at))
	}
	return offsets
}

// SetDistance has the latest 32 bits of code hold the distance from their end to a label.
func (b *Buffer) SetDistance(to Label) {
	end := b.NewLabel()
	b.labels[end] = b.Here()
	word := b.Here()
	word.offset -= 4
	b.entries = append(b.entries, tableEntry{at: word, table: end, entry: to})
}

// Refer notes that the instruction which comes next uses a symbol.
func (b *Buffer) Refer(symbol int32, isAddress bool) {
	b.references = append(b.references, Reference{Symbol: symbol, IsAddress: isAddress})
	b.referredAt = append(b.referredAt, b.Here())
}

// Offset returns where a place is in the finished code.
func (b *Buffer) Offset(p Place) int32 {
	// A line of a listing may have been noted after branches that Bind has since dropped.
	return p.offset + b.before[min(int(p.branches), len(b.branches))]
}

func (b *Buffer) offsetOfLabel(label Label) int32 { return b.Offset(b.labels[label]) }

// Finish returns the code and its references, in storage of their own.
func (b *Buffer) Finish(encode BranchEncoder) ([]byte, []Reference) {
	// Once the branches have their sizes, every place has its offset.
	b.sizeBranches(encode)
	for _, e := range b.entries {
		distance := b.offsetOfLabel(e.entry) - b.offsetOfLabel(e.table)
		binary.LittleEndian.PutUint32(b.Code[e.at.offset:], uint32(distance))
	}
	for _, word := range b.addresses {
		binary.LittleEndian.PutUint32(b.Code[word.at.offset:], uint32(b.offsetOfLabel(word.label)))
	}
	for i, at := range b.referredAt {
		b.references[i].Offset = b.Offset(at)
	}

	// The branches are merged into the other code.
	code := make([]byte, 0, len(b.Code)+int(b.before[len(b.branches)]))
	copied := int32(0)
	for _, br := range b.branches {
		code = append(code, b.Code[copied:br.at]...)
		copied = br.at
		distance := int64(b.offsetOfLabel(br.target)) - int64(len(code))
		// A branch keeps the size that was settled for it, even if a shorter form would reach.
		code = encode(code, br.condition, distance, int(br.size))
	}
	return append(code, b.Code[copied:]...), slices.Clone(b.references)
}

// sizeBranches is branch relaxation. It starts with the shortest forms and only ever grows one, so it ends.
func (b *Buffer) sizeBranches(encode BranchEncoder) {
	const longestBranchBytes = 16
	var scratch [longestBranchBytes]byte
	grew := true
	for round := 0; grew; round++ {
		// Each round places everything by the sizes so far, and then encodes each branch to see whether it needs more.
		b.before = append(b.before[:0], 0)
		for i, br := range b.branches {
			b.before = append(b.before, b.before[i]+br.size)
		}
		grew = false
		for i := range b.branches {
			br := &b.branches[i]
			distance := withMargin(int64(b.offsetOfLabel(br.target)-br.at-b.before[i]), round)
			size := int32(len(encode(scratch[:0], br.condition, distance, int(br.size))))
			if size != br.size {
				br.size = size
				grew = true
			}
		}
	}
}

// withMargin overstates a distance in the later rounds, by about half and then by about as much again.
// Otherwise a long chain of borderline branches could take a round each.
func withMargin(distance int64, round int) int64 {
	// The number is a judgement, and was not measured.
	const exactRounds = 6
	if round <= exactRounds {
		return distance
	}
	// The margin is a multiple of 4, as a distance must be on two of the targets.
	half := distance / 8 * 4
	return distance + half*int64(min(round-exactRounds, 2))
}

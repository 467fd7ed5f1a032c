package mach

// An unwinder finds a function's caller from the canonical frame address (CFA), which is the stack pointer as it was
// before the call. An encoder therefore notes each instruction that moves the stack pointer, or that saves or restores
// a register, right after it has appended that instruction. Package emit turns the notes into DWARF.

import "github.com/futamura/futamura/backend/internal/codebuf"

// FrameNoteKind is what a [FrameNote] says of its register and its offset.
type FrameNoteKind uint8

// The kinds.
const (
	// FrameAbove says that the CFA is so far above the address in the register.
	FrameAbove FrameNoteKind = iota
	// RegisterSaved says that the caller's value of the register is at the offset from the CFA.
	RegisterSaved
	// RegisterRestored says that the register has the caller's value.
	RegisterRestored
	// NoCaller says that the stack ends here.
	NoCaller
)

// FrameNote holds from a place in the code on, in the order of addresses, until another replaces it.
type FrameNote struct {
	At     codebuf.Place
	Offset int64
	Reg    Reg
	Kind   FrameNoteKind
}

// EntryDepth is how far the CFA is above the stack pointer when a function starts.
func (t *Target) EntryDepth() int64 {
	if t.Link == t.Stack {
		return int64(t.PointerBytes)
	}
	return 0
}

// Note adds a note at the end of the code. That must not be just after a branch, which might still be dropped.
func (e *Encoding) Note(kind FrameNoteKind, r Reg, offset int64) {
	e.FrameNotes = append(e.FrameNotes, FrameNote{At: e.Here(), Offset: offset, Reg: r, Kind: kind})
}

// NoteStackMoved notes that some bytes have been added to the stack pointer.
func (e *Encoding) NoteStackMoved(by int64) {
	e.Depth -= by
	e.Note(FrameAbove, e.Target.Stack, e.Depth)
}

// NoteSaved notes that a register has been stored at an offset from the stack pointer.
func (e *Encoding) NoteSaved(r Reg, offset int64) { e.Note(RegisterSaved, r, offset-e.Depth) }

// NoteRestored notes that a saved register has been loaded again.
func (e *Encoding) NoteRestored(r Reg) { e.Note(RegisterRestored, r, 0) }

// NoteAllSaved notes that the whole frame has been made. Until then each register has its own value still.
func (e *Encoding) NoteAllSaved() {
	for i, r := range e.Saved {
		e.NoteSaved(r, e.SavedOffset(i))
	}
}

// NoteAllRestored notes that all have been loaded again. Until then each slot has its register's value still.
func (e *Encoding) NoteAllRestored() {
	for _, r := range e.Saved {
		e.NoteRestored(r)
	}
}

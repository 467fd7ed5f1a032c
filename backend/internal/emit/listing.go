package emit

// A listing is collected beside the code. A line's place becomes an offset once the branches have their sizes.

import (
	"fmt"
	"strings"

	"github.com/futamura/futamura/backend/internal/codebuf"
	"github.com/futamura/futamura/backend/internal/mach"
)

// Line is a label or an instruction, whose bytes run from its offset to the next line's.
type Line struct {
	Offset  int32
	Text    string
	IsLabel bool
	place   codebuf.Place
}

func (x *Emitter) isListing() bool { return x.SymbolName != nil }

func lineText(name string, parts ...string) string {
	return strings.TrimSpace(fmt.Sprintf("%-12s %s", name, strings.Join(parts, ", ")))
}

func (x *Emitter) note(name string, parts ...string) {
	x.lines = append(x.lines, Line{Text: lineText(name, parts...), place: x.e.Here()})
}

func (x *Emitter) labelName(label codebuf.Label) string { return fmt.Sprint(".L", x.e.Resolve(label)) }

// noteLabel also drops a jump to the label from just before it, as the buffer has done.
func (x *Emitter) noteLabel(label codebuf.Label) {
	if !x.isListing() {
		return
	}
	last := len(x.lines) - 1
	if last >= 0 && x.lines[last].Text == lineText(sharedNames[mach.Jump], x.labelName(label)) {
		x.lines = x.lines[:last]
	}
	x.lines = append(x.lines, Line{Text: x.labelName(label) + ":", IsLabel: true, place: x.e.Here()})
}

func (x *Emitter) noteFrame() {
	if !x.isListing() {
		return
	}
	parts := []string{fmt.Sprint(x.e.Bytes)}
	for _, r := range x.e.Saved {
		parts = append(parts, x.e.Target.RegNames[r])
	}
	x.note("enter", parts...)
}

func (x *Emitter) locName(loc mach.Loc) string {
	names := &x.e.Target.RegNames
	switch loc.Area() {
	case mach.InReg:
		return names[loc.Reg()]
	case mach.IsConstant:
		if x.e.Constant(loc).IsPooled() {
			return vectorText(x.e.VectorConstant(loc))
		}
		return fmt.Sprintf("%#x", x.e.Func.Values[loc.Index()].Bits)
	default:
		base, offset := x.e.Place(loc)
		if base == x.e.Target.Stack.Number() {
			return fmt.Sprintf("[sp%+d]", offset)
		}
		return fmt.Sprintf("[%s%+d]", names[base], offset)
	}
}

func (x *Emitter) noteMove(m mach.Move) {
	if x.isListing() {
		x.note("move", x.locName(m.To), x.locName(m.From))
	}
}

// sharedNames has the names of the instructions that every target has.
var sharedNames = map[mach.Op]string{
	mach.Call:     "call",
	mach.TailCall: "tail call",
	mach.Return:   "return",
	mach.Jump:     "jump",
	mach.Switch:   "switch",
	mach.Trap:     "trap",
}

func (x *Emitter) noteInstruction(in *mach.Inst, isLast bool) {
	// The first of these has no code, and the second is listed as a move.
	if !x.isListing() || in.Op == mach.Enter || in.Op == mach.Constant {
		return
	}
	target := x.e.Target
	name := sharedNames[in.Op]
	isCall := in.Op == mach.Call || in.Op == mach.TailCall
	var parts []string
	switch {
	case in.Op >= mach.FirstTargetOp:
		described := &target.Instructions[in.Op-mach.FirstTargetOp]
		name = described.Name
		parts = x.arguments(described.Shape, in)
	case isCall && in.Imm[0] == mach.ByPointer:
		parts = []string{target.RegNames[target.Callee]}
	case isCall:
		parts = []string{x.SymbolName(int32(in.Imm[0]))}
	case in.Op == mach.Switch:
		parts = []string{x.locName(x.e.Locs[1])}
	case in.Op == mach.Trap:
		parts = []string{fmt.Sprint(in.Imm[0])}
	}
	if isLast {
		for _, label := range x.successors {
			parts = append(parts, x.labelName(label))
		}
	}
	x.note(name, parts...)
}

// arguments names an instruction's operands and numbers, in the order of its shape. See [mach.Instruction].
func (x *Emitter) arguments(shape string, in *mach.Inst) []string {
	const numberLetters = "cisbo"
	target := x.e.Target
	locs := x.e.Locs
	numbers := in.Imm[:]
	var parts []string
	for _, letter := range shape {
		if !strings.ContainsRune(numberLetters, letter) {
			parts = append(parts, x.locName(locs[0]))
			locs = locs[1:]
			continue
		}
		number := numbers[0]
		numbers = numbers[1:]
		// The last two letters turn the register before them into an address.
		last := len(parts) - 1
		switch letter {
		case 'c':
			parts = append(parts, target.ConditionNames[number])
		case 'i':
			parts = append(parts, fmt.Sprint(number))
		case 's':
			parts = append(parts, x.SymbolName(int32(number)))
		case 'b':
			if number > 1 {
				parts[last] += fmt.Sprint("*", 1<<(number-1))
			}
			if number != 0 {
				parts[last] = target.RegNames[target.Base] + "+" + parts[last]
			}
		case 'o':
			parts[last] = fmt.Sprintf("[%s%+d]", parts[last], number)
		}
	}
	return parts
}

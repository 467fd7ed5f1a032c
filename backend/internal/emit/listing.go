package emit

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

func lineText(name string, parts ...string) string {
	return strings.TrimSpace(fmt.Sprintf("%-12s %s", name, strings.Join(parts, ", ")))
}

func (x *Emitter) note(name string, parts ...string) {
	x.lines = append(x.lines, Line{Text: lineText(name, parts...), place: x.e.Here()})
}

func (x *Emitter) labelName(label codebuf.Label) string { return fmt.Sprint(".L", x.e.Resolve(label)) }

// noteLabel drops a jump to the label from just before it, as the buffer has.
func (x *Emitter) noteLabel(label codebuf.Label) {
	if x.SymbolName == nil {
		return
	}
	if last := len(x.lines) - 1; x.lines[last].Text == lineText(sharedNames[mach.Jump], x.labelName(label)) {
		x.lines = x.lines[:last]
	}
	x.lines = append(x.lines, Line{Text: x.labelName(label) + ":", IsLabel: true, place: x.e.Here()})
}

func (x *Emitter) noteFrame() {
	if x.SymbolName == nil {
		return
	}
	parts := []string{fmt.Sprint(x.e.Bytes)}
	for _, r := range x.e.Saved {
		parts = append(parts, x.e.Target.RegNames[r])
	}
	x.note("enter", parts...)
}

func (x *Emitter) locName(loc mach.Loc) string {
	switch names := &x.e.Target.RegNames; loc.Area() {
	case mach.InReg:
		return names[loc.Reg()]
	case mach.IsConstant:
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
	if x.SymbolName != nil {
		x.note("move", x.locName(m.To), x.locName(m.From))
	}
}

var sharedNames = map[mach.Op]string{
	mach.Call: "call", mach.TailCall: "tail call", mach.Return: "return", mach.Jump: "jump", mach.Switch: "switch", mach.Trap: "trap",
}

func (x *Emitter) noteInstruction(in *mach.Inst, isLast bool) {
	if x.SymbolName == nil || in.Op == mach.Enter || in.Op == mach.Constant {
		return
	}
	name, parts := sharedNames[in.Op], []string(nil)
	switch target := x.e.Target; {
	case in.Op >= mach.FirstTargetOp:
		spec := &target.Instructions[in.Op-mach.FirstTargetOp]
		name, parts = spec.Name, x.arguments(spec.Shape, in)
	case (in.Op == mach.Call || in.Op == mach.TailCall) && in.Imm[0] == mach.ByPointer:
		parts = []string{target.RegNames[target.Callee]}
	case in.Op == mach.Call || in.Op == mach.TailCall:
		parts = []string{x.SymbolName(int32(in.Imm[0]))}
	case in.Op == mach.Switch:
		parts = []string{x.locName(x.e.Locs[1])}
	case in.Op == mach.Trap:
		parts = []string{fmt.Sprint(in.Imm[0])}
	}
	for i := 0; isLast && i < len(x.targets); i++ {
		parts = append(parts, x.labelName(x.targets[i]))
	}
	x.note(name, parts...)
}

func (x *Emitter) arguments(shape string, in *mach.Inst) (parts []string) {
	locs, numbers := x.e.Locs, in.Imm[:]
	for _, letter := range shape {
		switch letter {
		case 'c':
			parts, numbers = append(parts, x.e.Target.ConditionNames[numbers[0]]), numbers[1:]
		case 'i':
			parts, numbers = append(parts, fmt.Sprint(numbers[0])), numbers[1:]
		case 's':
			parts, numbers = append(parts, x.SymbolName(int32(numbers[0]))), numbers[1:]
		case 'b':
			if numbers[0] != 0 {
				parts[len(parts)-1] = x.e.Target.RegNames[x.e.Target.Base] + "+" + parts[len(parts)-1]
			}
			numbers = numbers[1:]
		case 'o':
			parts[len(parts)-1], numbers = fmt.Sprintf("[%s%+d]", parts[len(parts)-1], numbers[0]), numbers[1:]
		default:
			parts, locs = append(parts, x.locName(locs[0])), locs[1:]
		}
	}
	return parts
}

package randomvm

// A program is a few functions of nested loops. In a calm scenario it ends by itself, and never traps.
//
// Each outer loop keeps to a small palette of operations, with one way to write. Otherwise nearly every loop would have
// a call, after which compiled code checks everything again, and that would hide its mistakes about the other writes.

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

// functionCount is how many functions a program has. Each calls only those after it.
const functionCount = 3

// Program is bytecode for one design. It runs at any address.
type Program struct {
	code []byte
	// starts has the offset of each function, and instructions has those of all instructions.
	starts, instructions []int
	// sites is by the numbers that they have in the script.
	sites []site
}

// site is a place that writes where the script says.
type site struct {
	// at is the offset of the next instruction. from and to bound the innermost loop or function around it.
	at, from, to int
	// isFar says that it takes only the script's source, and writes to the far register.
	isFar bool
}

// List returns the program as text.
func (p *Program) List(d *Design) string {
	var text strings.Builder
	for _, at := range p.instructions {
		op := p.operationAt(d, at)
		fmt.Fprintf(&text, "%s%#x: %s %v\n", when(slices.Contains(p.starts, at), "function\n"), at, op.name,
			p.code[at+1:at+d.length(op)])
	}
	return text.String()
}

func (p *Program) operationAt(d *Design, offset int) *operation {
	return d.operations[p.code[offset]-1]
}

// expression is an operation with its inputs. The operation "get" reads the register that its immediate names.
type expression struct {
	name      string
	immediate int
	inputs    []expression
}

func apply(name string, inputs ...expression) expression {
	return expression{name: name, inputs: inputs}
}

func applyWith(name string, immediate int, inputs ...expression) expression {
	return expression{name: name, immediate: immediate, inputs: inputs}
}

func get(register int) expression { return applyWith("get", register) }

// programmer writes one program.
type programmer struct {
	*Design
	Program
	random *rand.Rand
	// palette has the optional operations that are in use. writer is nil if writes go to the far register.
	palette []*operation
	writer  *operation
	// loops counts the loops that are open. isInTry says that a try is.
	loops   int
	isInTry bool
}

// NewProgram returns a random program.
func (d *Design) NewProgram(random *rand.Rand) *Program {
	p := &programmer{Design: d, random: random}
	for range functionCount {
		p.function()
	}
	return &p.Program
}

func (p *programmer) uses(name string) bool {
	return slices.ContainsFunc(p.palette, func(op *operation) bool { return op.name == name })
}

// choosePalette favours the operations that change code or leave the loop, since those are the hard ones.
func (p *programmer) choosePalette() {
	p.palette = nil
	for range pick(p.random, 0, 1, 1, 2, 5) {
		name := pick(p.random, "patch", "patch", "cache", "quicken", "gosub", "call", "recurse", "enter", "enter",
			"divide", "abort", "risk", "risk")
		if oneIn(p.random, 3) {
			name = pick(p.random, ofKind(operations, computing)...).name
		}
		if p.opcode(name) != 0 {
			p.palette = append(p.palette, p.operations[p.opcode(name)-1])
		}
	}
	p.writer = pick(p.random, ofKind(p.operations, writing)...)
	if p.isMain() && oneIn(p.random, 6) {
		p.writer = nil
	}
}

// enclose gives some code that has just ended to the sites that nothing smaller encloses.
func (p *programmer) enclose(from int) {
	for i := range p.sites {
		if s := &p.sites[i]; s.to == 0 && s.at > from {
			s.from = from
			s.to = len(p.code)
		}
	}
}

func (p *programmer) isMain() bool { return len(p.starts) == 1 }

// emit appends an instruction, and returns its offset.
func (p *programmer) emit(name string, immediate int, registers ...int) int {
	at := len(p.code)
	bytes := []byte{byte(p.opcode(name))}
	if !p.hasStack() {
		for _, register := range registers {
			bytes = append(bytes, byte(register))
		}
	}
	bytes = append(bytes, byte(immediate), byte(immediate>>8), byte(immediate>>16))
	p.code = append(p.code, bytes[:p.length(p.operations[bytes[0]-1])]...)
	p.instructions = append(p.instructions, at)
	return at
}

// aim sets the distance of a jump.
func (p *programmer) aim(jump, target int) {
	at := jump + p.immediateAt(p.operationAt(p.Design, jump))
	distance := (target - jump) / p.scale()
	p.code[at] = byte(distance)
	p.code[at+1] = byte(distance >> 8)
}

// land makes a jump go to the next instruction that is emitted.
func (p *programmer) land(jump int) { p.aim(jump, len(p.code)) }

// evaluate leaves a value on the stack, or in a register. It may use the registers from free on.
// It returns the offset of its last instruction.
func (p *programmer) evaluate(e expression, register, free int) int {
	var registers []int
	if !p.operations[p.opcode(e.name)-1].hasNoResult {
		registers = append(registers, register)
	}
	for _, input := range e.inputs {
		if input.name == "get" && !p.hasStack() {
			registers = append(registers, input.immediate)
			continue
		}
		p.evaluate(input, free, free+1)
		registers = append(registers, free)
		free++
	}
	at := p.emit(e.name, e.immediate, registers...)
	if p.operationAt(p.Design, at).kind == writing {
		p.sites[e.inputs[0].immediate].at = len(p.code)
	}
	return at
}

func (p *programmer) perform(e expression) int { return p.evaluate(e, 0, firstTemp) }

func (p *programmer) assign(register int, e expression) int {
	last := p.evaluate(e, register, firstTemp)
	if p.hasStack() {
		p.emit("set", register)
	}
	return last
}

func (p *programmer) function() {
	p.starts = append(p.starts, len(p.code))
	defer p.enclose(len(p.code))
	p.choosePalette()
	body := func() {
		for register := 1; register < dataRegisters; register++ {
			p.assign(register, applyWith("const", p.random.IntN(1<<16)))
		}
		switch {
		case p.isMain():
			for range pick(p.random, 1, 3, 4, 5) {
				p.loop(20+p.random.IntN(20), 1+p.random.IntN(4))
				p.choosePalette()
			}
		case oneIn(p.random, 2):
			p.loop(1+p.random.IntN(4), 2)
		default:
			p.statements(2)
		}
	}
	leave := apply("return", apply("add", apply("xor", get(0), get(1)), apply("xor", get(2), get(3))))
	if oneIn(p.random, 2) {
		body()
		p.perform(leave)
		return
	}

	// The last instruction is the jump back of a loop, so the last byte of the code is one that matters.
	over := p.emit("jump", 0)
	exit := len(p.code)
	p.perform(leave)
	p.land(over)
	body()
	p.assign(firstCounter, applyWith("const", pick(p.random, 2, 12)))
	head := p.emit("loop", firstCounter<<16)
	p.aim(p.emit("jump", 0), exit)
	p.land(head)
	p.write()
	p.aim(p.emit("jump", 0), head)
	p.enclose(head)
}

func (p *programmer) loop(iterations, statements int) {
	counter := firstCounter + p.loops
	p.assign(counter, applyWith("const", iterations))
	head := len(p.code)
	p.loops++
	p.statements(statements / 2)
	// Most loops write somewhere, so that a script has its chance.
	if p.loops == 1 || !oneIn(p.random, 3) {
		p.write()
	}
	for _, op := range p.palette[:min(len(p.palette), 2)] {
		p.mixIn(p.use(op, 1))
	}
	p.statements(statements - statements/2)
	p.loops--
	p.aim(p.emit("loop", counter<<16), head)
	p.enclose(head)
}

func (p *programmer) dataRegister() int { return p.random.IntN(dataRegisters) }

func (p *programmer) statements(count int) {
	for range count {
		p.statement()
	}
}

// mixIn keeps a register's old value in its new one, so that a single wrong instruction shows at the end.
func (p *programmer) mixIn(e expression) {
	register := p.dataRegister()
	p.assign(register, apply(pick(p.random, "add", "xor"), get(register), e))
}

func (p *programmer) update() { p.mixIn(p.value(2)) }

func (p *programmer) statement() {
	switch choice := p.random.IntN(10); {
	case choice < 2 && p.loops == 1 && p.isMain():
		p.loop(2+p.random.IntN(6), 1+p.random.IntN(2))
	case choice < 4:
		p.conditional()
	case choice < 7 && p.uses("gosub"):
		p.subroutine()
	case choice < 8 && p.uses("risk") && p.isMain() && !p.isInTry:
		p.try()
	case choice == 8:
		p.write()
	default:
		p.update()
	}
}

// moody is 0 in a calm scenario, and otherwise 1 on the last iterations of the outer loop.
func moody(mood int) expression { return apply("less", get(firstCounter), applyWith("mood", mood)) }

func (p *programmer) conditional() {
	condition := pick(p.random,
		apply("less", get(p.dataRegister()), get(p.dataRegister())),
		applyWith("mask", pick(p.random, 1, 6, 63), p.value(1)),
		moody(moodCold))
	branch := p.perform(apply("branch", condition))
	p.statements(p.random.IntN(2))
	over := p.emit("jump", 0)
	p.land(branch)
	p.update()
	p.land(over)
}

// subroutine has a block that is run from two places.
func (p *programmer) subroutine() {
	over := p.emit("jump", 0)
	start := len(p.code)
	if p.hasStack() {
		p.emit("set", linkRegister)
	}
	p.update()
	p.perform(apply("resume", get(linkRegister)))
	p.land(over)
	for range 2 {
		p.aim(p.emit("gosub", 0, linkRegister), start)
	}
}

func (p *programmer) try() {
	try := p.emit("try", 0)
	p.isInTry = true
	p.statements(p.random.IntN(3))
	p.mixIn(apply("risk", p.value(2)))
	p.isInTry = false
	p.emit("untry", 0)
	over := p.emit("jump", 0)
	p.land(try)
	p.update()
	p.land(over)
}

// write adds a site, while the script has room for one.
func (p *programmer) write() {
	number := len(p.sites)
	if number == scriptSites {
		return
	}
	p.sites = append(p.sites, site{isFar: p.writer == nil})
	target := applyWith("target", number)
	if p.writer != nil {
		// What is loaded afterwards may be a slot that has just been written, or one that is waiting on the stack.
		p.mixIn(apply("add", p.value(0), apply("load", apply(p.writer.name, target, apply("source")))))
		return
	}
	p.mixIn(target)
	p.assign(farRegister, apply("load", apply("source")))
	p.sites[number].at = len(p.code)
}

// value returns an expression that is nested to a depth.
func (p *programmer) value(depth int) expression {
	switch {
	case depth == 0:
		return pick(p.random, get(p.dataRegister()), get(firstCounter), applyWith("const", p.random.IntN(1<<16)))
	case len(p.palette) > 0 && oneIn(p.random, 2):
		return p.use(pick(p.random, p.palette...), depth)
	}
	return apply(pick(p.random, "add", "xor"), p.value(p.random.IntN(depth)), p.value(depth-1))
}

// use returns an expression that has an operation, if that can be a part of one here.
func (p *programmer) use(op *operation, depth int) expression {
	input := p.value(depth - 1)
	switch op.name {
	case "divide":
		// A calm divisor is never 0, even where no loop has set the counter.
		return apply("divide", input, apply("xor", moody(moodDivide), applyWith("const", 1)))
	case "abort":
		return apply("abort", moody(moodAbort))
	case "patch":
		return applyWith("patch", p.random.IntN(24)-8, moody(moodPatch))
	case "call", "recurse", "enter":
		if len(p.starts) == functionCount {
			return input
		}
		return applyWith(op.name, len(p.starts)+p.random.IntN(functionCount-len(p.starts)), input)
	case "gosub":
		return input
	}
	if op.inputs == 1 {
		return applyWith(op.name, p.random.IntN(256), input)
	}
	return apply(op.name, input, p.value(0))
}

package randomvm

// A scenario starts calm, and then has some twists. Most of them leave code that still runs, but does something else,
// because a program that dies at once would hide compiled code that had missed the change.

import (
	encoding "encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

// Scenario is the life of one instance.
type Scenario []Step

// Step is some writes by the host, and then one run of a program.
type Step struct {
	// Twists names what is unusual about it.
	Twists []string

	grows  bool
	writes []write
	// These are the arguments of the run.
	code, record, registers, x int
}

type write struct {
	address int
	bytes   []byte
}

func (s Step) String() string {
	return fmt.Sprintf("run(code %#x, record %#x, registers %#x, x %d) with %q", s.code, s.record, s.registers, s.x,
		s.Twists)
}

// Stage is where scenarios are set.
type Stage struct {
	Design *Design
	// Base is the base of a position-independent module's data, and 0 for any other.
	Base int
	// Program is what runs. Other is what may take its place.
	Program, Other *Program
}

// director writes one step.
type director struct {
	Stage
	Step
	random *rand.Rand
}

// calmSteps runs each outer loop some hundreds of times, which is enough for a path to count as rare.
const calmSteps = 10

// Calm returns a scenario that runs the program a few times, at its usual address, with nothing amiss.
func (s Stage) Calm(random *rand.Rand) Scenario {
	var scenario Scenario
	for range calmSteps {
		scenario = append(scenario, s.calmStep(random).Step)
	}
	return scenario
}

// twistedSteps is large because a step costs far less than a new instance.
const twistedSteps = 25

// Twisted returns a scenario in which calm steps and twisted ones alternate at random.
func (s Stage) Twisted(random *rand.Rand) Scenario {
	var scenario Scenario
	for range twistedSteps {
		d := s.calmStep(random)
		if len(scenario) > 0 && oneIn(random, 12) {
			// It runs whatever the last step has left.
			d.Step = scenario[len(scenario)-1]
			d.Twists = []string{"again"}
			d.writes = nil
			d.grows = false
		}
		// A twist of the place comes first, so that the others aim at where the code is.
		if oneIn(random, 5) {
			d.twist(pick(random, placeTwists...))
		}
		for range pick(random, 0, 1, 1, 1, 1, 1, 1, 2) {
			d.twist(pick(random, rewriting, pick(random, runTwists...)))
		}
		scenario = append(scenario, d.Step)
	}
	return scenario
}

func (s Stage) calmStep(random *rand.Rand) *director {
	d := &director{Stage: s, random: random}
	d.record = recordsAt
	d.registers = registersAt
	d.x = int(random.Uint32())

	var labels, script []byte
	for opcode := range 256 {
		labels = appendWords(labels, s.Design.label(opcode))
	}
	for range scriptSites * siteEntries {
		script = appendWords(script, heapAt+random.IntN(heapBytes/2), heapAt+random.IntN(heapBytes))
	}
	d.put(s.Base+labelsAt, labels)
	d.put(s.Base+scriptAt, script)
	d.put(s.Base+moodsAt, make([]byte, frameAt-moodsAt))
	d.put(s.Base+tickAt, d.noise(2))
	d.put(heapAt, d.noise(heapBytes))
	d.place(codeAt, s.Program.code)
	return d
}

func appendWords(bytes []byte, words ...int) []byte {
	for _, word := range words {
		bytes = encoding.LittleEndian.AppendUint32(bytes, uint32(word))
	}
	return bytes
}

func (d *director) noise(length int) []byte {
	bytes := make([]byte, length)
	for i := range bytes {
		bytes[i] = byte(d.random.Uint32())
	}
	return bytes
}

func (d *director) put(address int, bytes []byte) {
	d.writes = append(d.writes, write{address: address, bytes: bytes})
}

// place puts the program's code, or a mutation of it, at an address, and makes it what runs.
func (d *director) place(address int, code []byte) {
	d.put(address, code)
	d.code = address
	for i, start := range d.Program.starts {
		d.put(d.Base+functionsAt+4*i, appendWords(nil, address+start))
	}
}

// script makes one turn of a site copy from one address to another.
func (d *director) script(site, turn, to, from int) {
	d.put(d.Base+scriptAt+(site*siteEntries+turn%siteEntries)*entryBytes, appendWords(nil, to, from))
}

func (d *director) someSite() int { return d.random.IntN(len(d.Program.sites)) }

func (d *director) someTurn() int { return d.random.IntN(siteEntries) }

// scriptBytes makes a site put some bytes at an address, on one of its turns.
func (d *director) scriptBytes(site, to int, bytes []byte) {
	spare := sparesAt + 0x400*d.random.IntN(8)
	d.put(spare, bytes)
	d.script(site, d.someTurn(), to, spare)
}

// instructionNear returns an instruction that compiled code is likely to have checked before a site has run:
// one that follows closely, any other of its loop, or one at the loop's edge.
func (d *director) instructionNear(number int) int {
	s := d.Program.sites[number]
	inLoop := s.from + d.random.IntN(s.to-s.from)
	offset := pick(d.random, s.at, s.at+d.random.IntN(8), inLoop, inLoop, s.from, s.to-1)
	after, _ := slices.BinarySearch(d.Program.instructions, offset+1)
	return d.Program.instructions[after-1]
}

// sibling returns an opcode that can take the place of another, and that may be the same.
func (d *director) sibling(opcode int) int {
	op := d.Design.operations[opcode-1]
	var siblings []int
	for i, other := range d.Design.operations {
		isAlike := other.inputs == op.inputs && other.immediateBytes == op.immediateBytes
		if other == op || isAlike && other.hasNoResult == op.hasNoResult && other.kind != writing {
			siblings = append(siblings, i+1)
		}
	}
	return pick(d.random, siblings...)
}

// mutation returns the program with one byte changed near a site, and that byte's offset.
func (d *director) mutation(site int) (code []byte, offset int) {
	code = slices.Clone(d.Program.code)
	at := d.instructionNear(site)
	offset = at + d.random.IntN(d.Design.length(d.Program.operationAt(d.Design, at)))
	if offset == at {
		code[at] = byte(d.sibling(int(code[at])))
	}
	if code[offset] == d.Program.code[offset] {
		code[offset] ^= pick[byte](d.random, 1, 1, 2, 0x80)
	}
	return code, offset
}

// mutated returns the program with one byte changed.
func (d *director) mutated() []byte {
	code, _ := d.mutation(d.someSite())
	return code
}

// someCode is the address of any byte of the code.
func (d *director) someCode() int { return d.code + d.random.IntN(len(d.Program.code)) }

// someSlot is the address of a register or a stack slot that is likely to be in use.
func (d *director) someSlot() int {
	stack := d.Design.stackStart()*d.Design.slotBytes() + d.random.IntN(3)*d.Design.stackStep()
	return d.registers + pick(d.random, stack, d.random.IntN(firstTemp+3)*d.Design.slotBytes())
}

type twist struct {
	name  string
	apply func(*director)
}

func (d *director) twist(t twist) {
	d.Twists = append(d.Twists, t.name)
	t.apply(d)
}

// placeTwists change where the code is, or what it is, between runs.
var placeTwists = []twist{
	{"moved", func(d *director) {
		d.put(codeAt, pick(d.random, d.Program.code, d.mutated(), make([]byte, len(d.Program.code))))
		d.place(elsewhereAt+d.random.IntN(64), d.Program.code)
	}},
	{"moved and changed", func(d *director) { d.place(elsewhereAt, d.mutated()) }},
	{"shifted over itself", func(d *director) { d.place(codeAt+d.random.IntN(33)-16, d.Program.code) }},
	{"changed", func(d *director) { d.place(codeAt, d.mutated()) }},
	{"freed and reused", func(d *director) {
		d.Program = d.Other
		d.place(codeAt, d.Program.code)
	}},
	{"at the start of memory", func(d *director) { d.place(d.random.IntN(4), d.Program.code) }},
	{"at the end of memory", func(d *director) { d.place(memoryEnd-len(d.Program.code), d.Program.code) }},
	{"cut off by the end of memory", func(d *director) {
		// The first function is the one that surely runs.
		length := pick(d.random, d.Program.starts[1]-d.random.IntN(5), 1+d.random.IntN(len(d.Program.code)))
		d.place(memoryEnd-length, d.Program.code[:length])
	}},
	{"in a new page", func(d *director) {
		d.grows = true
		d.place(memoryEnd+pick(d.random, -40, 0, wasm.PageSize-len(d.Program.code)), d.Program.code)
	}},
	{"over a static variable", func(d *director) {
		d.place(d.Base+counterAt-d.random.IntN(len(d.Program.code)), d.Program.code)
	}},
	{"functions apart", func(d *director) {
		function := 1 + d.random.IntN(functionCount-1)
		d.put(elsewhereAt, pick(d.random, d.Program.code, d.mutated()))
		d.put(d.Base+functionsAt+4*function, appendWords(nil, elsewhereAt+d.Program.starts[function]))
	}},
}

// rewriting is as frequent as all the other twists of a run together.
var rewriting = twist{"rewritten", (*director).rewrite}

// runTwists make something happen during a run.
var runTwists = []twist{
	{"scribbled on", func(d *director) {
		edge := d.code + pick(d.random, 0, len(d.Program.code), pick(d.random, d.Program.starts...))
		d.scriptBytes(d.someSite(), pick(d.random, d.someCode(), edge-d.random.IntN(17)), d.noise(32))
	}},
	{"jump table changed", (*director).changeJumpTable},
	{"jump table changed", (*director).changeJumpTable},
	{"function replaced", func(d *director) {
		d.put(elsewhereAt+0x2000, d.mutated())
		var addresses []byte
		for _, start := range d.Program.starts[1:] {
			addresses = appendWords(addresses, elsewhereAt+0x2000+start)
		}
		d.scriptBytes(d.someSite(), d.Base+functionsAt+4, addresses)
	}},
	{"saved PC changed", func(d *director) {
		pc := pick(d.random, d.Program.instructions...) + d.Design.bias()
		if d.Design.PC == "pointer" {
			pc += d.code
		}
		slot := d.record
		if d.Design.Home == "published" {
			slot = StackTop - frameBytes + framePC
		}
		d.scriptBytes(d.someSite(), slot, appendWords(nil, pc/d.Design.scale()))
	}},
	{"slots aliased", func(d *director) {
		for range 1 + d.random.IntN(8) {
			to := pick(d.random, heapAt, d.someSlot())
			d.script(d.someSite(), d.someTurn(), to, pick(d.random, heapAt, d.someSlot()))
		}
	}},
	{"slots over the code", func(d *director) {
		// A frame that only touches an edge leaves most of the code alive.
		edge := d.code + pick(d.random, 0, len(d.Program.code), d.Program.starts[1])
		d.registers += pick(d.random, edge, edge, d.someCode()) - d.someSlot() - d.random.IntN(4)
	}},
	{"slots over the jump table", func(d *director) {
		d.registers += d.Base + labelsAt + 4*d.random.IntN(len(d.Design.operations)) - d.someSlot()
	}},
	{"records over the code", func(d *director) { d.record = d.someCode() }},
	{"slots at the end of memory", func(d *director) {
		d.registers = memoryEnd - d.random.IntN(2*frameSlots*d.Design.slotBytes())
	}},
	{"out of bounds", func(d *director) {
		wild := pick(d.random, memoryEnd, 1<<32) - d.random.IntN(17)
		d.script(d.someSite(), d.someTurn(), pick(d.random, wild, heapAt), pick(d.random, wild, heapAt))
	}},
	{"moody", (*director).changeMood},
	{"patched", func(d *director) { d.put(d.Base+moodsAt+moodPatch, []byte{byte(2 + d.random.IntN(15))}) }},
	{"moody", (*director).changeMood},
}

// rewrite has the program change one byte of itself, by a write that may begin some way before it.
func (d *director) rewrite() {
	site := d.someSite()
	code, offset := d.mutation(site)
	d.put(pristineAt, d.Program.code)
	d.put(mutatedAt, code)
	if d.Program.sites[site].isFar {
		d.rewriteByRegister(site, offset-d.random.IntN(4))
		return
	}
	// Most of these put the byte at the very end of some kind of write.
	offset -= pick(d.random, 0, 0, 0, 0, 0, 1, 3, 5, 7, 9, 11, 15)
	turn := d.someTurn()
	d.script(site, turn, d.code+offset, mutatedAt+offset)
	// A change that is undone is seen only by a check at the right moment.
	if oneIn(d.random, 3) {
		d.script(site, turn+1+d.random.IntN(3), d.code+offset, pristineAt+offset)
	}
}

// rewriteByRegister lays the far register over the code. It is given the bytes that are there, but for one turn.
func (d *director) rewriteByRegister(changer, offset int) {
	d.registers = d.code + offset - farRegister*d.Design.slotBytes()
	for number, site := range d.Program.sites {
		for turn := 0; site.isFar && turn < siteEntries; turn++ {
			d.script(number, turn, heapAt, pristineAt+offset)
		}
	}
	d.script(changer, d.someTurn(), heapAt, mutatedAt+offset)
}

func (d *director) changeJumpTable() {
	site := d.someSite()
	opcode := int(d.Program.code[d.instructionNear(site)])
	// A wide write gives the next entries what they have already.
	labels := appendWords(nil, d.Design.label(d.sibling(opcode)))
	for next := range 8 {
		labels = appendWords(labels, d.Design.label(opcode+1+next))
	}
	if oneIn(d.random, 4) {
		d.put(d.Base+labelsAt+4*opcode, labels)
	} else {
		d.scriptBytes(site, d.Base+labelsAt+4*opcode, labels)
	}
}

func (d *director) changeMood() {
	mood := d.random.IntN(moods)
	level := 1 + d.random.IntN(20)
	if mood == moodCallee {
		// The table has two more functions of the right type, one of another type, a null, and then its end.
		level = 1 + d.random.IntN(5)
	}
	d.put(d.Base+moodsAt+mood, []byte{byte(level)})
}

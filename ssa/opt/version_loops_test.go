package opt_test

// Random loops for the version pass. They are like those of specialized code: guards that seldom fail, variables in
// memory behind several pointers, arrays, and cold paths that may do anything.

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// The parameters of a random function, by position. The first three are pointers to records, and the next two arrays.
const (
	recordA = iota
	recordB
	recordC
	arrayA
	arrayB
	// distance is added to recordA to make one more pointer.
	distance
	// linked is stored at linkOffset from recordA, where the loop finds it. The parameter itself is not used.
	linked
	firstIndex
	rounds
	// oddIndex is the one for which some guards fail.
	oddIndex
	parameterCount

	// constantBase stands for no parameter. Its addresses are near constantAddress, on both sides of an area's bounds.
	constantBase = parameterCount
)

const (
	linkOffset      = 28
	constantAddress = 2304
	// maxDepth bounds the nesting of branches.
	maxDepth = 2
)

// loopModule takes the limits of the memory and the body of the function. The test itself has the first three globals.
const loopModule = `(module
  (memory (export "memory") %s)
  (global $rounds (export "rounds") (mut i32) (i32.const 0))
  (global (export "fast rounds") (mut i32) (i32.const 0))
  (global (export "failed indices") (mut i32) (i32.const 0))
  (global $g (export "g") (mut i32) (i32.const 1))
  (global $h (export "h") (mut i32) (i32.const 2))
  (global $wide (export "wide") (mut i64) (i64.const 3))
  (func $meddle (param $at i32)
    (global.set $g (i32.add (global.get $g) (i32.load (local.get $at))))
    (i32.store offset=4 (local.get $at) (global.get $h)))
  (func (export "run") (param i32 i32 i32 i32 i32 i32 i32 i32 i32 i32) (result i64)
    (local $i i32) (local $left i32) (local $x i32) (local $y i32) (local $sum i64) (local $again i32)
    (local $turns i32) (local $k i32)
    %s
    (i64.add (local.get $sum) (i64.extend_i32_u (i32.add (local.get $x) (i32.rotl (local.get $y) (local.get $i)))))))`

// loopTemplate takes the body, and the step of the index. Each round uses up one of $left, however it ends.
const loopTemplate = `
    (local.set $i (local.get 7))
    (local.set $left (local.get 8))
    (block $exit (loop $loop
      (br_if $exit (i32.lt_s (local.tee $left (i32.sub (local.get $left) (i32.const 1))) (i32.const 0)))
      %s
      (global.set $rounds (i32.add (global.get $rounds) (i32.const 1)))
      (local.set $i (i32.add (local.get $i) (i32.const %d)))
      (br $loop)))`

// place is the bytes that some access of a random function touches.
type place struct {
	base int
	// added is added to the base with wrapping, and immediate without. scale multiplies the index, if base is an array.
	added, immediate, scale, size int
}

// memoryOperator is a load or a store.
type memoryOperator struct {
	typ, suffix string
	size        int
}

var (
	loads = []memoryOperator{
		{"i32", "", 4}, {"i32", "8_s", 1}, {"i32", "8_u", 1}, {"i32", "16_s", 2}, {"i32", "16_u", 2},
		{"i64", "", 8}, {"i64", "8_s", 1}, {"i64", "8_u", 1}, {"i64", "16_s", 2}, {"i64", "16_u", 2},
		{"i64", "32_s", 4}, {"i64", "32_u", 4}, {"f32", "", 4}, {"f64", "", 8},
	}
	stores = []memoryOperator{
		{"i32", "", 4}, {"i32", "8", 1}, {"i32", "16", 2},
		{"i64", "", 8}, {"i64", "8", 1}, {"i64", "16", 2}, {"i64", "32", 4}, {"f32", "", 4}, {"f64", "", 8},
	}

	// fromBits and toBits convert between an i64 and each type. No NaN is computed, so no bit is the engine's choice.
	fromBits = map[string]string{
		"i32": "(i32.wrap_i64 %s)",
		"i64": "%s",
		"f32": "(f32.reinterpret_i32 (i32.wrap_i64 %s))",
		"f64": "(f64.reinterpret_i64 %s)",
	}
	toBits = map[string]string{
		"i32": "(i64.extend_i32_u %s)",
		"i64": "%s",
		"f32": "(i64.extend_i32_u (i32.reinterpret_f32 %s))",
		"f64": "(i64.reinterpret_f64 %s)",
	}
)

// randomLoops is a module whose last function has some.
type randomLoops struct {
	*rand.Rand
	text string
	// places has all that the function touches. There are few, so that accesses often meet.
	places []place
	// step is what a round adds to the index.
	step int
}

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func newRandomLoops(random *rand.Rand) *randomLoops {
	l := &randomLoops{Rand: random, step: oneOf(random, 1, 1, 1, 2, -1)}
	for range 3 + l.IntN(7) {
		l.places = append(l.places, l.newPlace())
	}

	var body string
	for range oneOf(random, 1, 1, 1, 2, 3) {
		var frame string
		if l.IntN(4) == 0 {
			frame = l.fillFrame()
		}
		if l.IntN(3) == 0 {
			body += l.storeLink()
		}
		body += fmt.Sprintf(loopTemplate, l.statements(3+l.IntN(7), 0)+frame+l.statements(3+l.IntN(7), 0), l.step)
	}
	if l.IntN(4) == 0 {
		const twice = `(loop $outer %s (br_if $outer (local.tee $again (i32.eqz (local.get $again)))))`
		body = fmt.Sprintf(twice, body)
	}
	// In a memory of 4 GiB, the address of the end wraps around to zero.
	l.text = fmt.Sprintf(loopModule, oneOf(random, "1 1", "1 1", "1 2", "1 2", "1 2", "65536"), body)
	return l
}

// storeLink has the pass guess where the link points. A store that it cannot follow then often makes that wrong.
func (l *randomLoops) storeLink() string {
	const stores = `
    (i32.store offset=%[1]d (local.get 0) (local.get %[2]d))
    (if (i32.and (local.get 7) (i32.const 4))
      (then (i32.store offset=%[1]d (local.get 0) (local.get %[3]d))))`
	target := oneOf(l.Rand, recordB, recordC)
	l.places = append(l.places, place{base: linked, size: 4}, place{base: target, size: 4})
	return fmt.Sprintf(stores, linkOffset, target, linked)
}

// fillFrame stores the same in every round, to enough slots for the pass to guess that they hold it already.
func (l *randomLoops) fillFrame() (text string) {
	const slots, start, stride = 24, 64, 8
	for i := range slots {
		p := place{base: recordC, immediate: start + stride*i, size: oneOf(l.Rand, 1, 2, 4, 8)}
		source := l.places[1]
		text += l.store(p, oneOf(l.Rand, l.constant(), "(i64.extend_i32_u (local.get 1))", "(i64.const 0)"))
		if i == 0 {
			text += l.store(p, l.load(source, source.operand()))
		}
		// The rest of the loop uses a few of them too.
		if i%stride == 0 {
			l.places = append(l.places, p)
		}
	}
	return text
}

func (l *randomLoops) newPlace() place {
	p := place{
		base:      oneOf(l.Rand, recordA, recordA, recordB, recordC, arrayA, arrayB, distance, linked, constantBase),
		added:     oneOf(l.Rand, 0, 0, 0, 8, -8, -3),
		immediate: oneOf(l.Rand, 0, 0, 4, 8, 16, l.IntN(12)),
		size:      oneOf(l.Rand, 1, 2, 4, 4, 4, 8, 8),
	}
	// Some places are a part of an earlier one, or straddle its end.
	if len(l.places) > 0 && l.IntN(4) == 0 {
		earlier := oneOf(l.Rand, l.places...)
		p.base = earlier.base
		p.added = earlier.added
		p.immediate = earlier.immediate + l.IntN(earlier.size)
	}
	if p.base == arrayA || p.base == arrayB || p.base == constantBase && l.IntN(3) == 0 {
		p.scale = oneOf(l.Rand, 2, 4, 8, 12)
	}
	return p
}

// operand returns the address of a place, without its immediate.
func (p place) operand() string {
	address := fmt.Sprintf("(local.get %d)", p.base)
	switch p.base {
	case constantBase:
		address = fmt.Sprintf("(i32.const %d)", constantAddress)
	case distance:
		address = fmt.Sprintf("(i32.add (local.get %d) %s)", recordA, address)
	case linked:
		address = fmt.Sprintf("(i32.load offset=%d (local.get %d))", linkOffset, recordA)
	}
	if p.added != 0 {
		address = fmt.Sprintf("(i32.add %s (i32.const %d))", address, p.added)
	}
	if p.scale != 0 {
		address = fmt.Sprintf("(i32.add %s (i32.mul (local.get $i) (i32.const %d)))", address, p.scale)
	}
	return address
}

func (l *randomLoops) operatorFor(p place, operators []memoryOperator) memoryOperator {
	for {
		if op := oneOf(l.Rand, operators...); op.size == p.size {
			return op
		}
	}
}

// load returns an i64 that is read from a place through some address.
func (l *randomLoops) load(p place, address string) string {
	op := l.operatorFor(p, loads)
	return fmt.Sprintf(toBits[op.typ], fmt.Sprintf("(%s.load%s offset=%d %s)", op.typ, op.suffix, p.immediate, address))
}

func (l *randomLoops) store(p place, bits string) string {
	op := l.operatorFor(p, stores)
	value := fmt.Sprintf(fromBits[op.typ], bits)
	return fmt.Sprintf("(%s.store%s offset=%d %s %s)", op.typ, op.suffix, p.immediate, p.operand(), value)
}

// constant returns one of a few, so that a store often finds its value there already.
func (l *randomLoops) constant() string {
	return oneOf(l.Rand, "(i64.const 7)", "(i64.const -2)", "(i64.const 0x1122334485868788)")
}

// bits returns an i64, which may or may not be the same in every round.
func (l *randomLoops) bits() string {
	p := oneOf(l.Rand, l.places...)
	return oneOf(l.Rand,
		l.load(p, p.operand()), l.load(p, p.operand()), l.load(p, p.operand()), l.load(p, p.operand()),
		l.constant(), l.constant(),
		"(local.get $sum)",
		"(global.get $wide)",
		fmt.Sprintf(toBits["i32"], oneOf(l.Rand,
			"(local.get $x)", "(local.get $y)", "(local.get $i)",
			"(global.get $g)", "(global.get $h)", "(memory.size)")))
}

func (l *randomLoops) word() string { return fmt.Sprintf(fromBits["i32"], l.bits()) }

// seldom returns a condition that is mostly false.
func (l *randomLoops) seldom() string {
	if l.IntN(3) == 0 {
		return fmt.Sprintf("(i32.eq (local.get $i) (local.get %d))", oddIndex)
	}
	return fmt.Sprintf("(i32.eq (i32.and %s (i32.const 31)) (i32.const 19))", l.word())
}

// unlikely wraps a condition in the popcnt by which the test knows which branches to mark.
func (l *randomLoops) unlikely() string { return "(i32.popcnt " + l.seldom() + ")" }

func (l *randomLoops) statements(count, depth int) string {
	var lines []string
	for range count {
		lines = append(lines, l.statement(depth))
	}
	return strings.Join(lines, "\n      ")
}

func mix(bits string) string {
	return fmt.Sprintf("(local.set $sum (i64.add (i64.mul (local.get $sum) (i64.const 31)) %s))", bits)
}

func (l *randomLoops) statement(depth int) string {
	const flatKinds, kinds = 14, 20
	kind := l.IntN(kinds)
	if depth == maxDepth {
		kind = l.IntN(flatKinds)
	}
	p := oneOf(l.Rand, l.places...)
	switch kind {
	case 0, 1, 2, 3:
		return mix(l.load(p, p.operand()))
	case 4, 5:
		return l.store(p, l.bits())
	case 6:
		// The second of two equal stores is needless, unless the one between them has hit some of the same bytes.
		twice := l.store(p, l.constant())
		between := oneOf(l.Rand, oneOf(l.Rand, l.places...), p)
		between.size = oneOf(l.Rand, 1, between.size)
		return twice + l.store(between, l.bits()) + twice
	case 7:
		// The first place plays the part of an interpreter's PC.
		return l.store(l.places[0], l.constant())
	case 8:
		return l.store(p, fmt.Sprintf("(i64.add %s (i64.const 0x0101010101010101))", l.load(p, p.operand())))
	case 9:
		return fmt.Sprintf("(local.set %s %s)", oneOf(l.Rand, "$x", "$y"), l.word())
	case 10:
		return oneOf(l.Rand,
			fmt.Sprintf("(global.set $g %s)", l.word()),
			fmt.Sprintf("(global.set $h (i32.const %d))", l.IntN(3)),
			fmt.Sprintf("(global.set $wide %s)", l.bits()))
	case 11:
		return mix(l.bits())
	case 12:
		// The pass cannot tell where this load reads.
		return mix(l.load(p, fmt.Sprintf("(i32.xor %s (i32.and (local.get $i) (i32.const 1)))", p.operand())))
	case 13:
		return l.mayTrap(p)
	case 14, 15, 16:
		return fmt.Sprintf("(if %s (then %s %s))", l.unlikely(), l.statements(l.IntN(2), maxDepth), l.coldEnding(p))
	}
	return l.branch(depth + 1)
}

func (l *randomLoops) mayTrap(p place) string {
	return oneOf(l.Rand,
		fmt.Sprintf("(local.set $y (i32.div_u (local.get $left) (i32.eqz %s)))", l.seldom()),
		fmt.Sprintf("(local.set $x (i32.trunc_f32_u (f32.convert_i32_s (i32.sub (i32.const 0) %s))))", l.seldom()),
		mix(fmt.Sprintf("(i64.atomic.load8_u offset=%d %s)", p.immediate, p.operand())),
		fmt.Sprintf("(if %s (then unreachable))", l.seldom()))
}

// coldEnding may undo all that the gate has found out.
func (l *randomLoops) coldEnding(p place) string {
	return oneOf(l.Rand,
		"",
		"(br $loop)",
		"(br $exit)",
		"(return (local.get $sum))",
		fmt.Sprintf("(call $meddle %s)", p.operand()),
		fmt.Sprintf("(memory.fill %s (local.get $left) (i32.const 9))", p.operand()),
		fmt.Sprintf("(local.set %d (local.get %d))", recordB, oneOf(l.Rand, recordA, recordC, arrayA)),
		"(drop (memory.grow (i32.const 1)))")
}

// branch returns one whose ways are all hot, unless it goes straight back to the header.
func (l *randomLoops) branch(depth int) string {
	selector := oneOf(l.Rand, l.word(), "(local.get $left)")
	condition := fmt.Sprintf("(i32.and %s (i32.const 1))", selector)
	arm := func() string { return l.statements(1+l.IntN(3), depth) }
	switch l.IntN(9) {
	case 0:
		return fmt.Sprintf("(if %s (then %s))", condition, arm())
	case 1:
		const table = "(block (block (block (br_table 0 1 2 0 $loop 1 $exit 2 (i32.and %s (i32.const 7)))) %s) %s)"
		return fmt.Sprintf(table, selector, arm(), arm())
	case 2:
		return fmt.Sprintf("(br_if %s %s)", oneOf(l.Rand, "$loop", "$exit"), oneOf(l.Rand, l.seldom(), l.unlikely()))
	case 3:
		// The likely side of this guard is its true one.
		return fmt.Sprintf("(block (br_if 0 (i32.eqz %s)) unreachable)", l.seldom())
	case 4:
		// An inner loop that seldom goes round counts as a part of the outer one.
		const inner = `(loop $inner %s (br_if $inner (i32.popcnt (i32.eqz
		  (i32.and (local.tee $turns (i32.add (local.get $turns) (i32.const 1))) (i32.const 15))))))`
		return fmt.Sprintf(inner, l.statements(1+l.IntN(3), maxDepth))
	case 5:
		// The unroll pass writes this one out.
		const short = `(local.set $k (i32.const 0)) (loop $short %s
		  (br_if $short (i32.lt_u (local.tee $k (i32.add (local.get $k) (i32.const 1))) (i32.const %d))))`
		return fmt.Sprintf(short, mix("(i64.extend_i32_u (local.get $k))"), 1+l.IntN(4))
	}
	return fmt.Sprintf("(if %s (then %s) (else %s))", condition, arm(), arm())
}

// loopArguments has the parameters, and then a base for the constant addresses.
type loopArguments [parameterCount + 1]uint32

// address returns where a place starts for some index.
func (a *loopArguments) address(p place, index uint32) uint32 {
	address := a[p.base] + uint32(p.added+p.immediate) + uint32(p.scale)*index
	if p.base == distance {
		address += a[recordA]
	}
	return address
}

// arguments starts with all the bases far apart, and then moves some of them to where they do the most harm.
func (l *randomLoops) arguments(memoryEnd uint32) loopArguments {
	a := loopArguments{
		recordA: 4096, recordB: 8192, recordC: 12288, arrayA: 6144, arrayB: 16384, distance: 16000, linked: 10240,
		firstIndex:   oneOf[uint32](l.Rand, 0, 0, 1, 12, 12),
		rounds:       oneOf[uint32](l.Rand, 1, 3, 8, 8, 12, 40),
		constantBase: constantAddress,
	}
	someIndex := func() uint32 { return a[firstIndex] + uint32(l.step)*l.Uint32N(a[rounds]) }
	a[oddIndex] = oneOf(l.Rand, someIndex(), 1000, 1000)

	for range oneOf(l.Rand, 0, 1, 1, 1, 1, 2, 3) {
		moved := oneOf(l.Rand, l.places...)
		if moved.base == constantBase {
			continue
		}
		other := oneOf(l.Rand, append(l.places, place{base: recordA, immediate: linkOffset, size: 4})...)
		index := oneOf(l.Rand, someIndex(), someIndex(), 0)
		start := a.address(other, index)
		end := start + uint32(other.size)
		size := uint32(moved.size)
		target := oneOf(l.Rand,
			start, start+l.Uint32N(32)-16, // at the same address, or near it
			end-1, start-size+1, end-1, start-size+1, // overlapping by a byte
			end, start-size, // adjacent
			memoryEnd-size, memoryEnd-size+1, // at the end of the memory, or past it by a byte
			l.Uint32N(24)-8) // near zero, so that the base or an operand wraps around
		a[moved.base] += target - a.address(moved, index)
	}
	return a
}

package specialize_test

// Random interpreters that keep tagged values in memory, and whose programs call one another through the table.
// They must compute the same with a true profile, with a false one, and with none.

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/lockstep"
)

// In each part, VALUE stands for an i32, PLACE for an address, WORD for an offset, and COUNT for how many programs
// there are.
var callerParts = map[string][]string{
	"ACTION": {
		`(i32.store offset=WORD PLACE VALUE)`,
		`(i32.store8 offset=WORD PLACE (i32.const 3))`,
		`(drop (i32.atomic.rmw8.xor_u offset=WORD PLACE VALUE))`,
		`(local.set $acc (i32.add (i32.rotl (local.get $acc) (i32.const 3)) VALUE))`,
		`(local.set $acc (call $callee VALUE VALUE (local.get $x)))`,
		`(local.set $acc (call $callee (local.get $a) VALUE (local.get $x)))`,

		// Calls of a program: of one that any value chooses, and of the one that the operand names.
		// Each adds 256 to x, which bounds their depth.
		`(if (i32.lt_u (local.get $x) (i32.const 512)) (then
		   (local.set $acc (i32.xor (local.get $acc) (call_indirect (type $generic)
		     (i32.load offset=65536 (local.tee $k (i32.shl (i32.rem_u VALUE (i32.const COUNT)) (i32.const 2))))
		     (i32.add (i32.and (local.get $x) (i32.const 768)) (i32.add (i32.const 256) (i32.and VALUE (i32.const 15))))
		     (select (i32.load offset=196608 (local.get $k)) (i32.const 1)
		       (i32.load offset=196608 (local.get $k))))))))`,
		`(if (i32.lt_u (local.get $x) (i32.const 512)) (then
		   (local.set $acc (call_indirect (type $generic)
		     (i32.load offset=65536 (local.tee $k (i32.shl (i32.rem_u (local.get $a) (i32.const COUNT)) (i32.const 2))))
		     (i32.add (local.get $x) (i32.const 256))
		     (i32.load offset=196608 (local.get $k))))))`,

		// Branches, whose counts differ: a test of a tag, a path marked cold, an early exit, and two switches.
		`(if (i32.eq (i32.load8_u offset=WORD PLACE) (i32.const 3)) (then ACTION) (else ACTION))`,
		`(if (i32.eqz (i32.and VALUE (i32.const 7)))
		   (then (call $cold) ACTION (local.set $base (i32.xor (local.get $base) (i32.const 8)))))`,
		`(if (i32.and VALUE (i32.const 1)) (then ACTION) (else ACTION ACTION))`,
		`(br_if $halt (i32.eq (i32.and VALUE (i32.const 15)) (i32.const 5)))`,
		`(block (block (block (br_table 0 2 1 2 (i32.and VALUE (i32.const 7)))) ACTION) ACTION)`,
		`(block (block (block (block (block
		   (br_table 0 1 2 3 4 (i32.and VALUE (i32.const 7)))) ACTION) ACTION) ACTION) ACTION)`,

		// Effects that inlining must keep in order, some of which see the stack pointer or the frame.
		`(f64.store offset=WORD PLACE (f64.convert_i32_u VALUE))`,
		`(i64.store offset=WORD PLACE (i64.load offset=WORD PLACE))`,
		`(call $note VALUE)`,
		`(call $look)`,
		`(i32.store offset=4 (local.get $frame) VALUE)`,
		`(call $bump (local.get $frame))`,
		`(call $bump PLACE)`,
	},
	"VALUE": {
		`(local.get $acc)`,
		`(local.get $x)`,
		`(local.get $a)`,
		`(i32.load offset=WORD PLACE)`,
		`(i32.load8_u offset=WORD PLACE)`,
		`(i32.load8_s offset=WORD PLACE)`,
		`(i32.load offset=4 (local.get $frame))`,
	},
	"PLACE": {
		`(local.get $base)`,
		`(local.get $base)`,
		`(i32.add (local.get $base) (i32.const 8))`,
		`(i32.add (i32.const 8192) (i32.and (local.get $acc) (i32.const 12)))`,
	},
	"WORD": {"0", "0", "4", "8"},
}

// callingInterpreter takes the handlers. $look and $bump hold a loop to keep from being inlined.
const callingInterpreter = `(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (local $frame i32) (local $pc i32) (local $acc i32) (local $fuel i32) (local $a i32) (local $k i32) (local $base i32)
  (global.set $__stack_pointer (local.tee $frame (i32.sub (global.get $__stack_pointer) (i32.const 16))))
  (i64.store (local.get $frame) (i64.const 0))
  (local.set $acc (local.get $x))
  (local.set $fuel (i32.const 12))
  (local.set $base (i32.add (i32.const 8192) (i32.and (local.get $x) (i32.const 4))))
  (call $push.context (local.tee $pc (local.get $code)))
  (block $halt (loop $dispatch
    (local.set $a (i32.load8_u offset=1 (local.get $pc)))
    %s))
  (call $pop.context)
  (global.set $__stack_pointer (i32.add (local.get $frame) (i32.const 16)))
  (local.get $acc))
(func $callee (param i32 i32 i32) (result i32) (i32.add (local.get 0) (i32.mul (local.get 1) (local.get 2))))
(func $look (loop (i32.store (i32.const 2048) (global.get $__stack_pointer))))
(func $bump (param i32)
  (loop (i32.store offset=4 (local.get 0) (i32.add (i32.load offset=4 (local.get 0)) (i32.const 1))))
  (drop (global.get $__stack_pointer)))`

// An instruction is an opcode and an operand. Only a jump spends fuel.
const (
	callerNext = `(local.set $pc (i32.add (local.get $pc) (i32.const 2)))`
	callerJump = `(br_if $halt (i32.eqz (local.tee $fuel (i32.sub (local.get $fuel) (i32.const 1)))))
		(if (i32.and VALUE (i32.const 3))
		  (then (local.set $pc (i32.add (local.get $code) (i32.shl (local.get $a) (i32.const 1)))))
		  (else ` + callerNext + `))`
)

func drawCallingInterpreter(t *rapid.T) (testguest.Guest, []byte) {
	opcodes := rapid.IntRange(1, 5).Draw(t, "opcodes")
	programs := rapid.IntRange(1, 4).Draw(t, "programs")
	handlers := ""
	for op := 1; op <= opcodes; op++ {
		text := strings.Repeat("ACTION ", rapid.IntRange(1, 3).Draw(t, "actions"))
		text += rapid.SampledFrom([]string{callerNext, callerNext, callerJump}).Draw(t, "ending")
		text = expandParts(t, text, callerParts, "ACTION", "VALUE", "PLACE", "WORD")
		handlers += fmt.Sprintf(handlerTemplate, op, text+updatePC)
	}
	handlers = strings.ReplaceAll(handlers, "COUNT", fmt.Sprint(programs))

	g := testguest.Guest{Source: fmt.Sprintf(callingInterpreter, handlers)}
	for i := range programs {
		length := rapid.IntRange(1, 6).Draw(t, "length")
		var program []byte
		for range length {
			opcode := rapid.ByteRange(1, byte(opcodes)).Draw(t, "op")
			operand := rapid.ByteRange(0, byte(length)).Draw(t, "operand")
			program = append(program, opcode, operand)
		}
		// The halt's operand makes each request differ from the others.
		g.Programs = append(g.Programs, append(program, 0, byte(i)))
	}
	return g, g.Text(false)
}

// scramble keeps a profile's names, so that it is used, and nothing else.
func scramble(p profile.Profile, seed uint64) profile.Profile {
	const hot = 9000
	random := rand.New(rand.NewPCG(seed, 0))
	counts := []uint64{0, 1, 40, hot, hot, 1 << 63}
	count := func() uint64 { return counts[random.IntN(len(counts))] }
	for _, f := range p {
		for i := range f.Edges {
			f.Edges[i] = count()
		}
		for i := range f.Sites {
			site := profile.Site{Total: hot}
			for range random.IntN(4) {
				site.Samples = append(site.Samples, profile.Sample{
					Target: p[random.IntN(len(p))].Name,
					Paths:  random.Uint64() & profile.AnyPath,
					Count:  count(),
				})
			}
			f.Sites[i] = site
		}
	}
	return p
}

func TestRandomProfiles(t *testing.T) {
	guards := 0
	testguest.Check(t, drawCallingInterpreter, func(t *rapid.T, g testguest.Guest) {
		want := referenceOutcome(t, g)
		counted, recorded := runAll(t, g.Specialize(t, specialize.Options{Instrument: true, Strict: true}))
		require.Equal(t, want, counted)
		require.NotEmpty(t, recorded)

		// Of eight builds, three have the true profile, four a false one, and one has none.
		options := specialize.Options{Strict: true, Passes: drawPasses(t)}
		switch kind := rapid.IntRange(0, 7).Draw(t, "profile"); {
		case kind < 3:
			options.Profile = recorded.Encode()
		case kind < 7:
			options.Profile = scramble(recorded, rapid.Uint64().Draw(t, "seed")).Encode()
		}
		result := g.Specialize(t, options)
		got, _ := runAll(t, result)
		require.Equal(t, want, got)
		guards += result.Stats().Guards

		requireNoDivergence(t, g, lockstep.Options{Passes: options.Passes, Profile: options.Profile, Interval: 7}, 2)
	})
	require.Positive(t, guards, "without guards, the profiles were not put to the test")
}

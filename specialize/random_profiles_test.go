package specialize_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/lockstep"
)

// These interpreters keep tagged values in memory, and their programs call one another. PLACE stands for an address and WORD for an offset.
var callerParts = map[string][]string{
	"ACTION": {
		`(i32.store offset=WORD PLACE VALUE)`, `(i32.store8 offset=WORD PLACE (i32.const 3))`, `(local.set $acc (i32.add (i32.rotl (local.get $acc) (i32.const 3)) VALUE))`,
		`(local.set $acc (call $callee VALUE VALUE (local.get $x)))`, `(local.set $acc (call $callee (local.get $a) VALUE (local.get $x)))`,
		`(if (i32.lt_u (local.get $x) (i32.const 512)) (then (local.set $acc (i32.xor (local.get $acc) (call_indirect (type $generic)
		  (i32.load offset=65536 (local.tee $k (i32.shl (i32.rem_u VALUE (i32.const COUNT)) (i32.const 2))))
		  (i32.add (i32.and (local.get $x) (i32.const 768)) (i32.add (i32.const 256) (i32.and VALUE (i32.const 15))))
		  (select (i32.load offset=196608 (local.get $k)) (i32.const 1) (i32.load offset=196608 (local.get $k))))))))`,
		`(if (i32.lt_u (local.get $x) (i32.const 512)) (then (local.set $acc (call_indirect (type $generic)
		  (i32.load offset=65536 (local.tee $k (i32.shl (i32.rem_u (local.get $a) (i32.const COUNT)) (i32.const 2))))
		  (i32.add (local.get $x) (i32.const 256)) (i32.load offset=196608 (local.get $k))))))`,
		`(if (i32.eq (i32.load8_u offset=WORD PLACE) (i32.const 3)) (then ACTION) (else ACTION))`,
		`(if (i32.eqz (i32.and VALUE (i32.const 7))) (then (call $cold) ACTION (local.set $base (i32.xor (local.get $base) (i32.const 8)))))`,
		`(if (i32.and VALUE (i32.const 1)) (then ACTION) (else ACTION ACTION))`, `(br_if $halt (i32.eq (i32.and VALUE (i32.const 15)) (i32.const 5)))`,
		`(block (block (block (br_table 0 2 1 2 (i32.and VALUE (i32.const 7)))) ACTION) ACTION)`,
		`(block (block (block (block (block (br_table 0 1 2 3 4 (i32.and VALUE (i32.const 7)))) ACTION) ACTION) ACTION) ACTION)`,
		`(f64.store offset=WORD PLACE (f64.convert_i32_u VALUE))`, `(i64.store offset=WORD PLACE (i64.load offset=WORD PLACE))`,
		`(call $note VALUE)`, `(call $look)`, `(i32.store offset=4 (local.get $frame) VALUE)`, `(call $bump (local.get $frame))`, `(call $bump PLACE)`,
	},
	"VALUE": {
		`(local.get $acc)`, `(local.get $x)`, `(local.get $a)`, `(i32.load offset=WORD PLACE)`, `(i32.load8_u offset=WORD PLACE)`,
		`(i32.load8_s offset=WORD PLACE)`, `(i32.load offset=4 (local.get $frame))`,
	},
	"PLACE": {`(local.get $base)`, `(local.get $base)`, `(i32.add (local.get $base) (i32.const 8))`, `(i32.add (i32.const 8192) (i32.and (local.get $acc) (i32.const 12)))`},
	"WORD":  {"0", "0", "4", "8"},
}

const callingInterpreter = `(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
(local $frame i32) (local $pc i32) (local $acc i32) (local $fuel i32) (local $a i32) (local $k i32) (local $base i32)
(global.set $__stack_pointer (local.tee $frame (i32.sub (global.get $__stack_pointer) (i32.const 16))))
(i64.store (local.get $frame) (i64.const 0))
(local.set $acc (local.get $x)) (local.set $fuel (i32.const 12)) (local.set $base (i32.add (i32.const 8192) (i32.and (local.get $x) (i32.const 4))))
(call $push.context (local.tee $pc (local.get $code)))
(block $halt (loop $dispatch (local.set $a (i32.load8_u offset=1 (local.get $pc)))
%s))
(call $pop.context) (global.set $__stack_pointer (i32.add (local.get $frame) (i32.const 16))) (local.get $acc))
(func $callee (param i32 i32 i32) (result i32) (i32.add (local.get 0) (i32.mul (local.get 1) (local.get 2))))
(func $look (loop (i32.store (i32.const 2048) (global.get $__stack_pointer))))
(func $bump (param i32) (loop (i32.store offset=4 (local.get 0) (i32.add (i32.load offset=4 (local.get 0)) (i32.const 1)))) (drop (global.get $__stack_pointer)))`

// expandParts fills in each kind of part in turn. The first three actions must hold no others.
func expandParts(t *rapid.T, text string, parts map[string][]string, kinds ...string) string {
	for _, kind := range kinds {
		for drawn := 0; strings.Contains(text, kind); drawn++ {
			choices := parts[kind]
			if kind == "ACTION" && drawn > 6 {
				choices = choices[:3]
			}
			text = strings.Replace(text, kind, choices[rapid.IntRange(0, 999).Draw(t, kind)%len(choices)], 1)
		}
	}
	return text
}

func drawCallingInterpreter(t *rapid.T) (testguest.Guest, []byte) {
	const next = `(local.set $pc (i32.add (local.get $pc) (i32.const 2)))`
	opcodes, programs, handlers := rapid.IntRange(1, 5).Draw(t, "opcodes"), rapid.IntRange(1, 4).Draw(t, "programs"), ""
	for op := 1; op <= opcodes; op++ {
		text := strings.Repeat("ACTION ", rapid.IntRange(1, 3).Draw(t, "actions")) + rapid.SampledFrom([]string{next, next,
			`(br_if $halt (i32.eqz (local.tee $fuel (i32.sub (local.get $fuel) (i32.const 1)))))
			 (if (i32.and VALUE (i32.const 3)) (then (local.set $pc (i32.add (local.get $code) (i32.shl (local.get $a) (i32.const 1))))) (else ` + next + `))`,
		}).Draw(t, "ending")
		text = expandParts(t, text, callerParts, "ACTION", "VALUE", "PLACE", "WORD")
		handlers += fmt.Sprintf("(if (i32.eq (i32.load8_u (local.get $pc)) (i32.const %d)) (then %s (call $update.context (local.get $pc)) (br $dispatch)))\n", op, text)
	}
	g := testguest.Guest{Source: strings.ReplaceAll(fmt.Sprintf(callingInterpreter, handlers), "COUNT", fmt.Sprint(programs))}
	for i := range programs {
		length := rapid.IntRange(1, 6).Draw(t, "length")
		var program []byte
		for range length {
			program = append(program, rapid.ByteRange(1, byte(opcodes)).Draw(t, "op"), rapid.ByteRange(0, byte(length)).Draw(t, "operand"))
		}
		g.Programs = append(g.Programs, append(program, 0, byte(i)))
	}
	return g, g.Text(false)
}

// runAll returns what a module's requests compute, and its profile if it counts.
func runAll(t testguest.T, result *specialize.Result) (outcome string, recorded profile.Profile) {
	instance := testguest.Instantiate(t, result.Wasm())
	sum, err := instance.Call(t.Context(), "all", 20)
	require.NoError(t, err)
	if counts, err := instance.Profile(t.Context()); err == nil {
		recorded, err = profile.Decode(counts)
		require.NoError(t, err)
	}
	memory := instance.Memory("memory")
	return fmt.Sprintf("%v %x %x", sum, memory[264:268], memory[8192:8240]), recorded
}

// referenceOutcome runs the guest with its intrinsics defined, and every request answered by the interpreter.
func referenceOutcome(t testguest.T, g testguest.Guest) string {
	g.Source += fmt.Sprintf(`(data (i32.const %d) "%s")`, testguest.SlotsAddress, strings.Repeat(`\01\00\00\00`, len(g.Programs)))
	assembled, err := engine.Assemble(string(g.Text(true)))
	require.NoError(t, err)
	outcome, _ := runAll(t, specialize.ResultOf(assembled))
	return outcome
}

// scramble keeps a profile's names, so that it is used, and nothing else.
func scramble(p profile.Profile, seed uint64) profile.Profile {
	random := rand.New(rand.NewPCG(seed, 0))
	count := func() uint64 { return []uint64{0, 1, 40, 9000, 9000, 1 << 63}[random.IntN(6)] }
	for _, f := range p {
		for i := range f.Edges {
			f.Edges[i] = count()
		}
		for i := range f.Sites {
			f.Sites[i] = profile.Site{Total: 9000}
			for range random.IntN(4) {
				f.Sites[i].Samples = append(f.Sites[i].Samples, profile.Sample{Target: p[random.IntN(len(p))].Name, Paths: random.Uint64() & profile.AnyPath, Count: count()})
			}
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

		report, err := lockstep.Verify(t.Context(), g.Text(false), lockstep.Options{
			Passes: options.Passes, Profile: options.Profile, Invoke: "all", Args: []string{"", "2"}, Interval: 7,
		})
		require.NoError(t, err)
		require.Nil(t, report.Divergence)
	})
	require.Positive(t, guards)
}

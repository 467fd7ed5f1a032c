package specialize_test

// A guest's call goes through a stub, which all sites share. A profile says which function each site called through it.

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/lockstep"
)

// callingStubs has a stub, which starts with 0, and calls the slot that its caller has left at 8192. That is the one
// which the caller's second byte names, and the other for an x that no training has.
const callingStubs = `(global $zero (mut i32) (i32.const 0))
(type $unary (func (param i32) (result i32)))
(elem (i32.const 2) $double $negate)
(func $double (type $unary) (i32.mul (local.get 0) (i32.const 2222)))
(func $negate (type $unary) (i32.sub (i32.const 3333) (local.get 0)))
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (if (i32.eqz (i32.load8_u (local.get $code))) (then
    (return (call_indirect (type $unary) (local.get $x) (i32.or (i32.load (i32.const 8192)) (i32.const 2))))))
  (i32.store (i32.const 8192)
    (i32.xor (i32.load8_u offset=1 (local.get $code)) (i32.ge_u (local.get $x) (i32.const 20))))
  (call_indirect (type $generic)
    (i32.load offset=65544 (global.get $zero)) (local.get $x) (i32.load offset=196616 (global.get $zero))))`

func TestEachSiteGuardsForItsOwnCallee(t *testing.T) {
	g := testguest.Guest{Source: callingStubs, Programs: [][]byte{{1, 1}, {1, 0}, {0}}, TableSize: 4}
	options := specialize.Options{Profile: record(t, g)}
	_, ir, _ := guided(t, g, options)
	assert.Regexp(t, `i32.const 3\n.*i32.ne`, ir, "the first site tests for its own callee")
	assert.Equal(t, 1, strings.Count(ir, "= call "), "and not for the stub's other one")
	assert.Equal(t, 2, strings.Count(ir, "call_indirect"), "either guard may miss")

	// Beyond the training's inputs, each site calls the other function.
	requireNoDivergence(t, g, lockstep.Options{Profile: options.Profile}, 2*trainingInputs)
	sum := func(options specialize.Options) []uint64 {
		instance := testguest.Instantiate(t, g.Specialize(t, options).Wasm())
		results, err := instance.Call(t.Context(), "all", 2*trainingInputs)
		assert.NoError(t, err)
		return results
	}
	assert.Equal(t, sum(specialize.Options{}), sum(options))
}

// The callee is too large to inline anywhere else. Its caller goes round once, or fifty times.
func TestALargeLeafIsInlinedOnlyIntoALongLoop(t *testing.T) {
	step := `(local.set $x
	  (i32.rotl (i32.mul (i32.xor (local.get $x) (local.get $n)) (i32.const 4445)) (local.get $x)))`
	source := `(global $zero (mut i32) (i32.const 0))
	(func $interp (type $generic) (param $code i32) (param $x i32) (result i32) (local $n i32)
	  (local.set $n (i32.add (global.get $zero) (i32.load8_u (local.get $code))))
	  (if (i32.eqz (i32.load8_u (local.get $code))) (then ` + strings.Repeat(step, 120) + ` (return (local.get $x))))
	  (loop
	    (local.set $x (call_indirect (type $generic) (i32.load offset=65540 (global.get $zero))
	      (i32.add (local.get $x) (local.get $n)) (i32.load offset=196612 (global.get $zero))))
	    (br_if 0 (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
	  (local.get $x))`
	for rounds, isInlined := range map[byte]bool{1: false, 50: true} {
		g := testguest.Guest{Source: source, Programs: [][]byte{{rounds}, {0}}}
		stats, ir, _ := guided(t, g, specialize.Options{Profile: record(t, g)})
		assert.Equal(t, 1, stats.Guards)
		assert.Equal(t, isInlined, strings.Contains(ir, "i32.const 4445"), "%d rounds", rounds)
	}
}

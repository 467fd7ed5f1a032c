package specialize_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/specialize"
)

// Narrowing a split by the comparisons before it must never drop a copy that can run.
func TestSplitsAfterRandomComparisons(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	shifted := func() string {
		return fmt.Sprintf("(i32.%s (local.get $x) (i32.const %s))", pick("add", "sub"), pick("0", "1", "3", "6", "0x7ffffffc"))
	}
	comparison := func() string {
		operands := []string{shifted(), "(i32.const " + pick("-3", "-1", "0", "2", "5", "9", "0x7fffffff", "0x80000000") + ")"}
		first := random.IntN(2)
		return fmt.Sprintf("(i32.%s_%s %s %s)", pick("lt", "le", "gt", "ge"), pick("s", "u"), operands[first], operands[1-first])
	}
	var source strings.Builder
	g := testguest.Guest{}
	for i := range 250 {
		fmt.Fprintf(&source, `(if (i32.eq (i32.load8_u (local.get $code)) (i32.const %d)) (then
			(br_if $skip %s) (br_if $skip (i32.eqz (i32.%s %s %s)))
			(return (call $specialize.value %s (i32.const %s) (i32.const 12)))))`,
			i, comparison(), pick("and", "or"), comparison(), comparison(), shifted(), pick("0", "2", "-4"))
		g.Programs = append(g.Programs, []byte{byte(i)})
	}
	g.Source = `(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
		(block $skip ` + source.String() + `) (i32.const 99))`
	result := g.Specialize(t, specialize.Options{})
	require.Empty(t, result.Fallbacks())
	g.Compare(t, result, false)
}

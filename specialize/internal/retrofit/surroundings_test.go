package retrofit

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
)

// linked has a position-independent module, with room for one more module's fields and for more of the component's.
const linked = `(component
	(core module $owner
		(memory (export "memory") 1) (table (export "table") 9 funcref)
		(global (export "base") i32 (i32.const 4)) (global (export "got") (mut i32) (i32.const 77)))
	(core instance $owner (instantiate $owner))
	(core module $engine
		(import "env" "memory" (memory 1)) (import "env" "table" (table 1 funcref))
		(import "env" "base" (global $base i32)) (import "env" "got" (global (mut i32)))
		(func $a) (func $b) (elem (global.get $base) $a $b))
	(core instance (instantiate $engine (with "env" (instance $owner))))
	(core module $other
		(import "env" "table" (table 1 funcref)) (import "env" "got" (global $got (mut i32)))
		%s)
	(core instance (instantiate $other (with "env" (instance $owner))))
	%s)`

func TestWhatAComponentShowsOfAModule(t *testing.T) {
	const setsGlobal = `(global.set $got (i32.const 1))`
	all := surroundings{constants: map[uint32]uint64{0: 4, 1: 77}, table: map[uint32]uint32{4: 0, 5: 1}}
	for name, c := range map[string]struct {
		module, component string
		want              surroundings
	}{
		"nothing writes":      {want: all},
		"only dead code does": {module: `(func ` + setsGlobal + `)`, want: all},
		"an export sets it": {
			module: `(func (export "f") ` + setsGlobal + `)`,
			want:   surroundings{constants: map[uint32]uint64{0: 4}, table: all.table},
		},
		"a slot is refilled": {
			module: `(func $c) (elem (i32.const 5) $c)`,
			want:   surroundings{constants: all.constants, table: map[uint32]uint32{4: 0}},
		},
		"the table is written": {
			module: `(func (export "f") (table.set (i32.const 0) (ref.null func)))`,
			want:   surroundings{constants: all.constants},
		},
		"a second instance":   {component: `(core instance (instantiate $engine (with "env" (instance $owner))))`},
		"the host can get it": {component: `(export "m" (core module $engine))`},
		"also in a bundle":    {component: `(instance (export "m" (core module $engine)))`},
	} {
		binary, err := engine.Binary(fmt.Appendf(nil, linked, c.module, c.component))
		require.NoError(t, err, name)
		a, err := open(binary)
		require.NoError(t, err, name)
		got := newLinkage(a.component, a.modules).surroundingsOf(1)
		assert.Equal(t, c.want.constants, got.constants, name)
		assert.Equal(t, c.want.table, got.table, name)
		assert.Equal(t, c.want.constants != nil, got.memoryOwner == a.modules[0], name)
	}
}

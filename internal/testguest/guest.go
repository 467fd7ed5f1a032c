// Package testguest builds snapshots around small interpreters, and runs them beside a reference.
package testguest

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/testenv"
	"github.com/futamura/futamura/specialize"
)

// The memory map of a test guest.
const (
	HeadAddress     = 256
	FlagAddress     = 260
	notesAddress    = 264  // a hash of all that was passed to $note
	registerAddress = 4096 // from here to scratchEnd is cleared before each run
	scratchEnd      = 49152
	zeroesAddress   = 49152
	programsAddress = 65536 // the address of each program
	SlotsAddress    = 196608
	heapAddress     = 327680
)

// plainIntrinsics gives each intrinsic's signature and a definition, so that the reference
// shares no code with the product.
var plainIntrinsics = [][3]string{
	{"push.context", "(param i32)", ""},
	{"update.context", "(param i32)", ""},
	{"pop.context", "", ""},
	{"specialize.value", "(param i32 i32 i32) (result i32)", `(select (local.get 0) (local.get 2)
		(i32.le_u (i32.sub (local.get 0) (local.get 1)) (i32.sub (local.get 2) (local.get 1))))`},
	{"read.specialization.global", "(param i32) (result i64)", "(i64.load offset=512 (i32.shl (local.get 0) (i32.const 3)))"},
	{"read.reg", "(param i64) (result i64)", "(i64.load offset=4096 (i32.shl (i32.wrap_i64 (local.get 0)) (i32.const 3)))"},
	{"write.reg", "(param i64 i64)", "(i64.store offset=4096 (i32.shl (i32.wrap_i64 (local.get 0)) (i32.const 3)) (local.get 1))"},
	{"push.stack", "(param i32 i64)", "(i64.store (local.get 0) (local.get 1))"},
	{"pop.stack", "(param i32) (result i64)", "(i64.load (local.get 0))"},
	{"read.stack", "(param i32 i32) (result i64)", "(i64.load (local.get 0))"},
	{"write.stack", "(param i32 i32 i64)", "(i64.store (local.get 0) (local.get 2))"},
	{"read.local", "(param i32 i32) (result i64)", "(i64.load (local.get 0))"},
	{"write.local", "(param i32 i32 i64)", "(i64.store (local.get 0) (local.get 2))"},
	{"sync.stack", "", ""},
	{"assert.const32", "(param i32 i32)", ""},
	{"assert.const.memory", "(param i32 i32)", ""},
	{"assert.specialized", "(param i32)", ""},
	{"abort.specialization", "(param i32 i32)", ""},
	{"trace.line", "(param i32)", ""},
	{"print", "(param i32 i32 i32)", ""},
	{"context.bucket", "(param i32)", ""},
	{"assume.const.memory", "(param i32) (result i32)", "(local.get 0)"},
	{"assume.const.memory.transitive", "(param i32) (result i32)", "(local.get 0)"},
	{"read.global.0", "(result i64)", "(i64.load (i32.const 768))"},
	{"read.global.1", "(result i64)", "(i64.load (i32.const 776))"},
	{"write.global.0", "(param i64)", "(i64.store (i32.const 768) (local.get 0))"},
	{"write.global.1", "(param i64)", "(i64.store (i32.const 776) (local.get 0))"},
}

// ownIntrinsics are those of the module futamura. A guest imports only the ones that it names.
var ownIntrinsics = [][3]string{
	{"is.specialized", "(result i32)", "(i32.const 1)"},
	{"constant", "(param i32 i32) (result i32)", "(local.get 0)"},
	{"cold", "", ""},
}

// T is what both testing and rapid provide.
type T interface {
	require.TestingT
	Context() context.Context
	Cleanup(func())
}

// Guest is a snapshot with one request for $interp per program. Its export "run" calls one function
// of the table, and "all" calls every request's function on each x below a count.
type Guest struct {
	Imports, Source string
	Programs        [][]byte
	Globals         []any // each a uint32 or a []byte
}

// Testdata returns a file of testdata/specialize.
func Testdata(t T, name string) string {
	text, err := os.ReadFile(filepath.Join(testenv.Root(), "testdata", "specialize", name))
	require.NoError(t, err)
	return string(text)
}

func words(values ...int) (out []byte) {
	for _, v := range values {
		out = binary.LittleEndian.AppendUint32(out, uint32(v))
	}
	return out
}

func bufferArgument(contents []byte) []byte {
	padded := (len(contents) + 7) &^ 7
	return append(append(words(1, 4, len(contents), padded), contents...), make([]byte, padded-len(contents))...)
}

func dataSegment(address int, contents []byte) string {
	var text strings.Builder
	for _, b := range contents {
		fmt.Fprintf(&text, `\%02x`, b)
	}
	return fmt.Sprintf("(data (i32.const %d) \"%s\")\n", address, &text)
}

// Heap lays out the request list, and returns where each program's own copy of its bytecode is.
func (g Guest) Heap() (heap []byte, programs []int) {
	var globals []byte
	for _, global := range g.Globals {
		if contents, ok := global.([]byte); ok {
			globals = append(globals, bufferArgument(contents)...)
		} else {
			globals = append(globals, words(1, 0, int(global.(uint32)), 0)...)
		}
	}
	previous := 0
	for i, program := range g.Programs {
		at, arguments := heapAddress+len(heap), append(globals[:len(globals):len(globals)], bufferArgument(program)...)
		programs = append(programs, at+32+len(arguments))
		copied := bufferArgument(program)[16:]
		next := programs[i] + len(copied)
		if i == len(g.Programs)-1 {
			next = 0
		}
		heap = append(heap, words(next, previous, 7*i, len(g.Globals), 1, at+32, len(arguments), SlotsAddress+4*i)...)
		heap, previous = append(append(heap, arguments...), copied...), at
	}
	return heap, programs
}

// Text returns the module, with the intrinsics imported or, for the reference, defined.
func (g Guest) Text(reference bool) []byte {
	var text strings.Builder
	text.WriteString("(module\n" + g.Imports)
	for i, row := range slices.Concat(plainIntrinsics, ownIntrinsics) {
		module := "weval"
		if i >= len(plainIntrinsics) {
			if module = "futamura"; !strings.Contains(g.Source, "$"+row[0]) {
				continue
			}
		}
		if reference {
			fmt.Fprintf(&text, "(func $%s %s %s)\n", row[0], row[1], row[2])
		} else {
			fmt.Fprintf(&text, "(import %q %q (func $%s %s))\n", module, row[0], row[0], row[1])
		}
	}
	heap, programs := g.Heap()
	fmt.Fprintf(&text, `(type $generic (func (param i32 i32) (result i32)))
		(memory (export "memory") %d) (table 2 2 funcref) (elem (i32.const 1) $interp)
		(global $__stack_pointer (mut i32) (i32.const 49152))
		(func (export "weval.pending.head") (result i32) (i32.const %d))
		(func (export "weval.is.wevaled") (result i32) (i32.const %d))
		(func (export "run") (param $index i32) (param $code i32) (param $x i32) (result i32)
		  (call_indirect (type $generic) (local.get $code) (local.get $x) (local.get $index)))
		(func $all (export "all") (param $count i32) (result i32) (local $at i32) (local $x i32) (local $sum i32)
		  (loop $programs
		    (local.set $x (i32.const 0))
		    (loop $inputs
		      (memory.fill (i32.const %[8]d) (i32.const 0) (i32.const 32768))
		      (local.set $sum (i32.add (local.get $sum) (call_indirect (type $generic)
		        (i32.load offset=%[5]d (local.get $at)) (local.get $x) (i32.load offset=%[6]d (local.get $at)))))
		      (br_if $inputs (i32.lt_u (local.tee $x (i32.add (local.get $x) (i32.const 1))) (local.get $count))))
		    (br_if $programs (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 4))) (i32.const %[7]d))))
		  (local.get $sum))
		(func $note (param i32) (i32.store (i32.const %[4]d) (i32.add (i32.mul (i32.load (i32.const %[4]d)) (i32.const 31)) (local.get 0))))
		`, 1+(heapAddress+len(heap))/65536, HeadAddress, FlagAddress, notesAddress, programsAddress, SlotsAddress, 4*len(programs), registerAddress)
	text.WriteString(dataSegment(programsAddress, words(programs...)) + dataSegment(HeadAddress, words(heapAddress)) + dataSegment(heapAddress, heap))
	for i, global := range g.Globals {
		if contents, ok := global.([]byte); ok {
			text.WriteString(dataSegment(0, contents))
		} else {
			text.WriteString(dataSegment(512+8*i, words(int(global.(uint32)))))
		}
	}
	return []byte(text.String() + g.Source + ")")
}

// Specialize runs the product on the guest.
func (g Guest) Specialize(t T, opts specialize.Options) *specialize.Result {
	result, err := specialize.Module(t.Context(), g.Text(false), opts)
	require.NoError(t, err)
	return result
}

// Instantiate starts a module for the rest of a test.
func Instantiate(t T, module []byte) *engine.Instance {
	instance, err := engine.Instantiate(t.Context(), module, engine.Options{RunsOnce: true})
	require.NoError(t, err)
	t.Cleanup(instance.Close)
	return instance
}

// Word reads an instance's memory.
func Word(instance *engine.Instance, address int) int {
	return int(binary.LittleEndian.Uint32(instance.Memory("memory")[address:]))
}

// Observe runs a function of the table, and describes its result or trap and the notes that it took.
func Observe(t T, instance *engine.Instance, index, code, x int) string {
	memory := instance.Memory("memory")
	clear(memory[notesAddress : notesAddress+4])
	clear(memory[registerAddress:scratchEnd])
	results, err := instance.Call(t.Context(), "run", uint64(index), uint64(code), uint64(x))
	var trap *engine.TrapError
	if errors.As(err, &trap) {
		return fmt.Sprint("trap ", trap.Reason, ", notes ", Word(instance, notesAddress))
	}
	require.NoError(t, err)
	return fmt.Sprint(results, ", notes ", Word(instance, notesAddress))
}

// Compare checks each fulfilled request against the reference. Unless sameAddress is set, the
// specialized function is pointed at zeroes, so it passes only if it no longer reads bytecode.
func (g Guest) Compare(t T, result *specialize.Result, sameAddress bool) {
	g.CompareUpTo(t, result, sameAddress, 14)
}

// CompareUpTo is Compare for each x below a limit.
func (g Guest) CompareUpTo(t T, result *specialize.Result, sameAddress bool, limit int) {
	assembled, err := engine.Assemble(string(g.Text(true)))
	require.NoError(t, err)
	reference, specialized := Instantiate(t, assembled), Instantiate(t, result.Wasm())
	_, programs := g.Heap()
	for i, code := range programs {
		index, passed := Word(specialized, SlotsAddress+4*i), zeroesAddress
		if sameAddress {
			passed = code
		}
		for x := 0; x < limit && index != 0; x++ {
			require.Equal(t, Observe(t, reference, 1, code, x), Observe(t, specialized, index, passed, x),
				"x = %d, bytecode %v", x, g.Programs[i])
		}
	}
}

// Machine returns a guest with random programs for machine.inc. They hold none of the excluded opcodes.
func Machine(t T, seed uint64, programs, maxLength int, excluded ...int) Guest {
	random, g := rand.New(rand.NewPCG(seed, 0)), Guest{Source: Testdata(t, "machine.inc")}
	for range programs {
		var program []byte
		for length := 1 + random.IntN(maxLength); len(program) < 4*length; {
			op, bound := 1+random.IntN(22), 4
			if op >= 2 && op <= 5 {
				bound = min(length+1, 256)
			} else if op == 22 {
				bound = 256
			}
			if !slices.Contains(excluded, op) {
				program = append(program, byte(op), byte(random.IntN(bound)), byte(random.IntN(bound)), byte(random.IntN(bound)))
			}
		}
		g.Programs = append(g.Programs, append(program, 0))
	}
	return g
}

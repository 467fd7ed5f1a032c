package randomvm

// The host of a random interpreter.

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/wasm"
)

// Link stands in for a dynamic linker. It makes a module define the memory, table and globals that it imports.
func Link(module []byte, base int) ([]byte, error) {
	return define(module, base, wasm.KindMemory, wasm.KindTable, wasm.KindGlobal)
}

// LinkMemory is Link for the memory alone. The rest stays unknown to the compiler.
func LinkMemory(module []byte) ([]byte, error) { return define(module, 0, wasm.KindMemory) }

func define(module []byte, base int, kinds ...wasm.Kind) ([]byte, error) {
	m, err := engine.Load(module)
	if err != nil {
		return nil, err
	}
	var kept []wasm.Import
	for _, imported := range m.Imports {
		switch {
		case !slices.Contains(kinds, imported.Kind):
			kept = append(kept, imported)
		case imported.Kind == wasm.KindMemory:
			m.Memories[imported.Index].Imported = false
		case imported.Kind == wasm.KindTable:
			m.Tables[imported.Index].Imported = false
		default:
			value := map[string]int{"__stack_pointer": StackTop, "__memory_base": base}[imported.Name]
			m.Globals[imported.Index].Imported = false
			m.Globals[imported.Index].Init = wasm.Const(wasm.I32, uint64(value))
		}
	}
	m.Imports = kept
	return m.Encode(), nil
}

// Host answers a random interpreter's one import of its own, which copies a word in its memory.
func Host(imported engine.Import) engine.HostFunc {
	if imported.Module != "host" {
		return nil
	}
	return func(caller engine.Caller, args []uint64) ([]uint64, error) {
		memory := caller.Memory("memory")
		if max(args[0], args[1])+4 > uint64(len(memory)) {
			return nil, errors.New("the host was given a wild address")
		}
		copy(memory[args[0]:][:4], memory[args[1]:])
		return nil, nil
	}
}

// ErrEndless says that a run used up the engine's fuel. A program can loop without a jump by writing to its PC.
var ErrEndless = errors.New("the run did not end")

// Play performs the step on an instance, and describes the results or the trap.
func (s Step) Play(ctx context.Context, instance *engine.Instance) (string, error) {
	if s.grows {
		if _, err := instance.Call(ctx, "grow"); err != nil {
			return "", err
		}
	}
	memory := instance.Memory("memory")
	for _, w := range s.writes {
		copy(memory[w.address:], w.bytes)
	}

	results, err := instance.Call(ctx, "run", uint64(s.code), uint64(s.record), uint64(s.registers), uint64(s.x))
	trap, isTrap := errors.AsType[*engine.TrapError](err)
	switch {
	case !isTrap:
		return fmt.Sprint("results ", results), err
	case trap.OutOfFuel():
		return "", ErrEndless
	}
	return "trap: " + trap.Reason, nil
}

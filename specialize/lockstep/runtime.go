package lockstep

import (
	_ "embed" // for runtime.wat
	"regexp"
	"slices"
	"strconv"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/wasm"
)

//go:embed runtime.wat
var runtimeTemplate string

var placeholder = regexp.MustCompile(`\{\w+\}`)

func (l layout) runtimeSource() []byte {
	constants := map[string]int{
		"events": eventsAt, "nextCheckpoint": nextCheckpointAt, "hash": hashAt, "calls": callsAt, "eventKind": eventKindAt,
		"depth": depthAt, "pendingStack": pendingStackAt, "pendingLocals": pendingLocalsAt, "lastReturned": lastReturnedAt,
		"eventCall": eventCall, "eventReturn": eventReturn, "eventThrow": eventThrow, "flagPending": flagPending, "flagFrame": flagFrame, "flagConstant": flagConstant,
		"callField": callField, "requestField": requestField, "stackField": stackField, "localsField": localsField,
		"globalsField": globalsField, "activationSize": activationSize, "listSize": listSize,
		"reached": l.reached, "activations": l.activations, "stackList": l.stackList, "localList": l.localList,
	}
	return []byte(placeholder.ReplaceAllStringFunc(runtimeTemplate, func(name string) string {
		if value, ok := constants[name[1:len(name)-1]]; ok {
			return strconv.Itoa(value)
		}
		return name
	}))
}

// addRuntime copies the runtime's functions into the module, and notes the index of each export.
func (b *builder) addRuntime(imports ...uint32) error {
	runtime, err := engine.Load(b.layout.runtimeSource())
	if err != nil {
		return err
	}
	functions := slices.Clone(imports)
	for i := range runtime.Funcs[len(imports):] {
		functions = append(functions, uint32(len(b.m.Funcs)+i))
	}
	// The runtime's first memory is the guest's. A guest with none never calls what uses it.
	memory := func(index uint32) uint32 {
		if index == 0 {
			return 0
		}
		return uint32(b.memories) + index - 1
	}
	for _, function := range runtime.Funcs[len(imports):] {
		b.m.AddFunction(runtime.Types[function.Type], wasm.Rewrite(function.Body, func(in *wasm.Instr) {
			switch {
			case in.Op == wasm.Call:
				in.Imm = uint64(functions[in.Imm])
			case in.Op.Info().Size != 0:
				in.Aux = memory(in.Aux)
			case in.Op == wasm.MemorySize || in.Op == wasm.MemoryGrow || in.Op == wasm.MemoryFill:
				in.Imm = uint64(memory(uint32(in.Imm)))
			}
		}))
	}
	for _, export := range runtime.Exports {
		b.runtime[export.Name] = functions[export.Index]
	}
	return nil
}

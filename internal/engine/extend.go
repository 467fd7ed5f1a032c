package engine

// Adding code to an instance that is already compiled, at the cost of compiling only that code.

import (
	"context"
	"fmt"

	"github.com/bytecodealliance/wasmtime-go/v25"
)

// Extend instantiates a result of [Precompile] beside the instance, and gives each of its imports the instance's export
// of the same name. Its segments can then put its functions in the instance's tables.
func (i *Instance) Extend(ctx context.Context, code []byte) error {
	return i.run(ctx, func() error {
		module, err := wasmtime.NewModuleDeserialize(i.engine, code)
		if err != nil {
			return fmt.Errorf("cannot load the extension: %s", oneLine(err))
		}
		// The store keeps the code for as long as it needs it.
		defer module.Close()
		var imports []wasmtime.AsExtern
		for _, wanted := range module.Imports() {
			export := i.instance.GetExport(i.store, *wanted.Name())
			if export == nil {
				return fmt.Errorf("the extension imports %q, which the instance does not export", *wanted.Name())
			}
			imports = append(imports, export)
		}
		if _, err := wasmtime.NewInstance(i.store, module, imports); err != nil {
			return fmt.Errorf("cannot instantiate the extension: %s", oneLine(err))
		}
		return nil
	})
}

package engine

import (
	"fmt"

	"github.com/bytecodealliance/wasmtime-go/v25"
)

// Preload is a binary module whose exported functions answer the guest's imports from one module name.
// It imports nothing itself.
type Preload struct {
	Name   string
	Binary []byte
}

// startPreloads instantiates the preloaded modules, and returns them by name.
func (i *Instance) startPreloads(preloads []Preload) (map[string]*wasmtime.Instance, error) {
	instances := map[string]*wasmtime.Instance{}
	for _, preload := range preloads {
		if instances[preload.Name] != nil {
			return nil, fmt.Errorf("two modules are preloaded as %q; give each its own name", preload.Name)
		}
		instance, err := i.startPreload(preload.Binary)
		if err != nil {
			return nil, fmt.Errorf("cannot preload %q: %w", preload.Name, err)
		}
		instances[preload.Name] = instance
	}
	return instances, nil
}

func (i *Instance) startPreload(binary []byte) (*wasmtime.Instance, error) {
	binary, err := lowered(binary)
	if err != nil {
		return nil, err
	}
	module, err := compile(i.engine, binary)
	if err != nil {
		return nil, err
	}
	defer module.Close()
	if imports := module.Imports(); len(imports) > 0 {
		return nil, fmt.Errorf("it imports from module %q; a preloaded module must import nothing", imports[0].Module())
	}
	instance, err := wasmtime.NewInstance(i.store, module, nil)
	if err != nil {
		return nil, fmt.Errorf("it does not start: %s", oneLine(err))
	}
	return instance, nil
}

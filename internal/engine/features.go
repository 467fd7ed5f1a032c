package engine

import (
	"fmt"
	"slices"

	"github.com/bytecodealliance/wasmtime-go/v25"
)

// Feature is a proposal that a module can be required to do without.
type Feature string

// The features, by the names that Wasmtime's flags give them.
const (
	BulkMemory     Feature = "bulk-memory"
	MultiMemory    Feature = "multi-memory"
	MultiValue     Feature = "multi-value"
	ReferenceTypes Feature = "reference-types"
	SIMD           Feature = "simd"
)

// CheckWithout returns an error if a valid binary module is not valid without some features.
func CheckWithout(binary []byte, disabled []Feature) error {
	binary, err := lowered(binary)
	if err != nil {
		return err
	}
	enabled := func(feature Feature) bool { return !slices.Contains(disabled, feature) }
	config := wasmtime.NewConfig()
	config.SetWasmBulkMemory(enabled(BulkMemory))
	config.SetWasmMultiMemory(enabled(MultiMemory))
	config.SetWasmMultiValue(enabled(MultiValue))
	config.SetWasmSIMD(enabled(SIMD))
	// Wasmtime aborts if a feature is on while one that it builds on is off.
	config.SetWasmReferenceTypes(enabled(ReferenceTypes) && enabled(BulkMemory))
	config.SetWasmRelaxedSIMD(enabled(SIMD))
	config.SetWasmThreads(enabled(BulkMemory))

	engine := wasmtime.NewEngineWithConfig(config)
	defer engine.Close()
	if err := wasmtime.ModuleValidate(engine, binary); err != nil {
		return fmt.Errorf("the module uses a feature that is turned off: %s", oneLine(err))
	}
	return nil
}

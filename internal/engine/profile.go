package engine

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/futamura/futamura/internal/profile"
)

// Profile returns what an instrumented module has counted, as the contents of a file.
func (i *Instance) Profile(ctx context.Context) ([]byte, error) {
	address, err := i.Call(ctx, profile.AddressExport)
	size, sizeErr := i.Call(ctx, profile.SizeExport)
	if err = cmp.Or(err, sizeErr); err != nil {
		return nil, err
	}
	memory := i.Memory(profile.MemoryExport)
	if len(address) != 1 || len(size) != 1 || address[0] > uint64(len(memory)) || size[0] > uint64(len(memory))-address[0] {
		return nil, errors.New("its counters are not where it says; instrument the original again")
	}
	return slices.Clone(memory[address[0]:][:size[0]]), nil
}

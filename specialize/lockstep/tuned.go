package lockstep

// A module without requests is compared with what tuning makes of it, as two modules. They have no events, so they
// stop only at host calls and at the end. Tuned code makes the same stores as the original, so nothing may differ.
//
// Each gets the harness's memories, and saves its globals before it calls an import. In the tuned one, each function
// that is new or changed first notes that it was reached. All other instructions are those that are shipped.

import (
	"bytes"
	"context"
	"fmt"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/limits"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/specialize/internal/guestcode"
	"github.com/futamura/futamura/specialize/internal/input"
	"github.com/futamura/futamura/specialize/tune"
)

// openUnannotated returns the binary form of a core module, or nil if it has requests.
func openUnannotated(ctx context.Context, module []byte, opts Options) ([]byte, error) {
	if err := limits.CheckModule(int64(len(module)), opts.Limits.ModuleBytes); err != nil {
		return nil, err
	}
	binary, err := engine.Binary(module)
	if err != nil {
		return nil, err
	}
	// Tuning gives the same warnings again.
	finished, err := input.OpenFinished(ctx, binary, func(string) {})
	if err != nil || !finished.IsUnannotated {
		return nil, err
	}
	return binary, nil
}

func verifyTuned(ctx context.Context, binary []byte, opts Options) (*Report, error) {
	// A component and a wrong entry point are reported before the long work of compiling.
	original, err := engine.Load(binary)
	if err != nil {
		return nil, err
	}
	if err := limits.CheckMemories(original, opts.Limits.MemoryBytes); err != nil {
		return nil, err
	}
	entry, err := opts.findEntry(original)
	if err != nil {
		return nil, err
	}
	tuned, err := tuneCopy(ctx, binary, opts)
	if err != nil {
		return nil, err
	}
	changed := changedFunctions(original, tuned)
	report := &Report{IsUnannotated: true, Functions: len(changed)}
	if len(changed) == 0 {
		return report, nil
	}

	v := &verifier{opts: opts, entry: entry, host: &recorder{opts: opts, module: original}}
	defer v.host.close()
	v.notify("compiling the original and the tuned module")
	h := &harness{verifier: v, memories: len(original.Memories), globals: original.Globals, watched: len(changed)}
	h.layout = newLayout(len(h.globals), h.watched, 0)
	h.code, err = h.compileSide(ctx, original, nil)
	if err != nil {
		return nil, err
	}
	h.tuned, err = h.compileSide(ctx, tuned, changed)
	if err != nil {
		return nil, err
	}

	result, err := h.runLive(ctx, report)
	if err != nil {
		return nil, err
	}
	report.Checkpoints += report.HostCalls
	for _, isReached := range result.reached {
		if isReached {
			report.Reached++
		}
	}
	if m := result.mismatch; m != nil {
		report.Divergence = &Divergence{
			Request: noRequest, What: m.what, Reference: m.reference, Specialized: m.specialized,
		}
	}
	return report, nil
}

func tuneCopy(ctx context.Context, binary []byte, opts Options) (*wasm.Module, error) {
	result, err := tune.Module(ctx, binary, tune.Options{
		Profile:    opts.Profile,
		Workers:    opts.Workers,
		Limits:     opts.Limits,
		Passes:     opts.Passes,
		SizeBudget: opts.SizeBudget,
		TrustCode:  opts.TrustCode,
		Notice:     opts.Notice,
	})
	if err != nil {
		return nil, err
	}
	tuned, err := engine.Load(result.Wasm())
	if err != nil {
		return nil, fmt.Errorf("%w: the tuned module is not valid: %w", fault.ErrInternal, err)
	}
	if opts.damage != nil {
		opts.damage(tuned)
	}
	return tuned, nil
}

// changedFunctions goes by the code and not by the index, since tuning also reorders the functions.
func changedFunctions(original, tuned *wasm.Module) (changed []uint32) {
	isOld := map[uint64]bool{}
	for _, digest := range profile.BodyDigests(original) {
		isOld[digest] = true
	}
	for position, digest := range profile.BodyDigests(tuned) {
		if !isOld[digest] {
			changed = append(changed, wasm.FirstDefined(tuned)+uint32(position))
		}
	}
	return changed
}

// compileSide edits a module, and returns its machine code.
func (h *harness) compileSide(ctx context.Context, m *wasm.Module, watched []uint32) (_ []byte, err error) {
	defer fault.Catch(&err, "building the harness", "")
	b := &builder{harness: h, m: m}
	guestFunctions := len(m.Funcs)
	b.addOwnMemories()
	for position, function := range watched {
		b.noteCalls(function, position)
	}

	// Any further globals of the tuned module are its own business.
	save := m.AddFunction(wasm.FuncType{}, b.saveGlobalsBody(h.globals))
	b.export(saveGlobalsExport, wasm.KindFunc, save)
	b.exportStart()
	isHost := func(imp wasm.Import) bool { return !intrinsics.IsImportModule(imp.Module) }
	guestcode.WrapImports(m, guestFunctions, isHost, wasm.Code{}.Op(wasm.Call, uint64(save)))
	if _, err := link.StripIntrinsics(m); err != nil {
		return nil, err
	}
	m.DropCodeOffsetSections()
	return engine.Precompile(ctx, m.Encode(), harnessOptions())
}

// noteCalls has a function begin by setting its flag, and counting the call.
func (b *builder) noteCalls(function uint32, position int) {
	body := b.m.Funcs[function].Body
	reader := wasm.NewCodeReader(body)
	reader.Locals()
	control := b.memories + controlMemory

	c := code{bytes: bytes.Clone(body[:reader.Offset()])}
	c.constant(b.layout.reached + position)
	c.constant(1)
	c.access(wasm.I32Store8, control)
	c.constant(callsAt)
	c.constant(callsAt)
	c.access(wasm.I64Load, control)
	c.op(wasm.I64Const, 1)
	c.op(wasm.I64Add, 0)
	c.access(wasm.I64Store, control)
	b.m.Funcs[function].Body = append(c.bytes, body[reader.Offset():]...)
}

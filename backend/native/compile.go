package native

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/futamura/futamura/backend/internal/emit"
	"github.com/futamura/futamura/backend/internal/isel"
	"github.com/futamura/futamura/backend/internal/legalize"
	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/backend/internal/regalloc"
	"github.com/futamura/futamura/backend/internal/runtime"
	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/parallel"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/pass/driver"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// compiler takes one function after another through every stage. Each worker has one, and they share the program.
type compiler struct {
	*program
	control driver.Control
	options opt.Options
	dumps   *dumper
	// stackCheck is what the functions that check their stack are given.
	stackCheck emit.StackCheck

	// These keep their storage from one function to the next.
	f         ssa.Func
	optimizer opt.Optimizer
	legalizer legalize.Legalizer
	selector  isel.Selector
	allocator regalloc.Allocator
	emitter   emit.Emitter
	inliner
}

// compileAll fills in p.code for every function that has a body.
func (p *program) compileAll(ctx context.Context) error {
	var queue []uint32
	for index, function := range p.m.Funcs {
		if !function.Imported {
			queue = append(queue, uint32(index))
		}
	}
	// The largest go first, so that none is left running alone at the end.
	slices.SortStableFunc(queue, func(a, b uint32) int {
		return cmp.Compare(len(p.m.Funcs[b].Body), len(p.m.Funcs[a].Body))
	})

	control := driver.Control{Disabled: p.opts.Disabled}
	if p.opts.Check && !p.opts.castsReferences {
		control.After = verifyAfterPass
	}
	options := opt.Options{
		Level:             p.opts.Level,
		Library:           control.NewLibrary(p.m),
		MemoryHasHeadroom: link.HasHeadroom(p.m),
	}
	dumps := &dumper{write: p.opts.DumpIR, after: p.opts.DumpAfter}
	p.code = make([]emit.Code, len(p.m.Funcs))
	return parallel.Each(ctx, p.opts.Workers, len(queue), func() parallel.Worker {
		c := p.newCompiler(control, options, dumps)
		return func(item int) error {
			index := queue[item]
			if err := c.compile(index); err != nil {
				return fmt.Errorf("function %d (%s): %w", index, p.names[index], err)
			}
			return nil
		}
	})
}

func (p *program) newCompiler(control driver.Control, options opt.Options, dumps *dumper) *compiler {
	c := &compiler{program: p, control: control, options: options, dumps: dumps}
	c.stackCheck = emit.StackCheck{LimitAt: p.stateOffset("stackLimit"), Trap: int64(runtime.StackExhausted)}
	c.emitter.TrapSymbol = int32(p.runtime.Function("Trap"))
	c.emitter.HasFixedAddress = p.opts.Format != Object
	c.emitter.Goal = map[opt.Level]emit.Goal{opt.Fast: emit.Speed, opt.Small: emit.Size}[p.opts.Level]
	if p.opts.Format == Listing {
		c.emitter.SymbolName = p.symbolName
	}
	return c
}

func verifyAfterPass(event driver.Event) error {
	if event.Sequence == pass.NativePairs.Name {
		return wrongAfter(event.Pass, event.Func.VerifyLegalized())
	}
	return wrongAfter(event.Pass, event.Func.Verify())
}

// wrongAfter blames a stage for the verifier's error, if there is one.
func wrongAfter(stage string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: the IR is wrong after %s: %w", fault.ErrInternal, stage, err)
}

// compile leaves a function's machine code in p.code.
func (c *compiler) compile(index uint32) (err error) {
	defer fault.Catch(&err, "the native back end", c.names[index])
	legal, err := c.legalIR(index)
	if err != nil {
		return err
	}
	selected := c.selector.Select(c.rules, legal, index, func(function uint32) bool {
		return c.usesCConvention[function]
	})
	allocation := c.allocator.Allocate(selected, &c.Registers, c.opts.isThorough())
	if c.opts.Check {
		if err := regalloc.Check(selected, &c.Registers, allocation); err != nil {
			return fmt.Errorf("%w: the register allocation is wrong: %w", fault.ErrInternal, err)
		}
	}
	c.emitter.StackCheck = nil
	if c.checksStack(index) {
		c.emitter.StackCheck = &c.stackCheck
	}
	c.code[index], err = c.emitter.Emit(c.Target, selected, allocation)
	return err
}

// legalIR lifts and optimizes a function, and rewrites it until the target's rules can select all of it.
func (c *compiler) legalIR(index uint32) (*ssa.Func, error) {
	if err := c.lift(&c.f, index); err != nil {
		return nil, err
	}
	dump := c.dumps.begin(index, c.names[index])

	options := c.options
	options.After = dump.afterPass()
	if err := c.optimize(index, options); err != nil {
		return nil, err
	}

	c.legal.ExpandRelaxed(&c.f)
	legal := c.legalizer.Legalize(&c.legal, &c.f)
	if c.opts.Check {
		if err := wrongAfter("legalization", legal.VerifyLegalized()); err != nil {
			return nil, err
		}
	}
	// Where each i64 has become two values, many of the halves are constant or unused.
	if c.PointerBytes == 4 && c.opts.isThorough() {
		if err := c.control.Run(&c.optimizer, legal, opt.Options{After: options.After}, pass.NativePairs); err != nil {
			return nil, err
		}
	}
	return legal, dump.final(legal)
}

// lift also gives the function what is known of its branches and its globals.
func (p *program) lift(f *ssa.Func, index uint32) error {
	offsets, err := f.Lift(p.m, index)
	if err != nil {
		return err
	}
	p.counts[index].Apply(f, p.m.Funcs[index].Body, offsets)
	p.foldGlobals(f)
	return nil
}

func (c *compiler) optimize(index uint32, options opt.Options) error {
	err := c.control.Run(&c.optimizer, &c.f, options, pass.NativeQuick)
	if err != nil || !c.opts.isThorough() {
		return err
	}
	mayGrow := c.opts.Level == opt.Fast && !slices.Contains(c.opts.Disabled, pass.Inline.String())
	if mayGrow && index < c.guestFunctions {
		if err := c.inlineCalls(index); err != nil {
			return err
		}
	}
	if c.opts.Level == opt.Fast {
		widest := c.PointerBytes
		if c.Vectors != nil {
			widest = mach.VectorBytes
		}
		expandBulk(&c.f, uint64(widest))
	}
	return c.control.Run(&c.optimizer, &c.f, options, pass.NativeThorough)
}

// foldGlobals shows the optimizer the values of constant globals. The runtime relies on this to lose the code for
// other targets and formats.
func (p *program) foldGlobals(f *ssa.Func) {
	for v := range ssa.Value(f.NumValues()) {
		if f.Op(v) != wasm.GlobalGet {
			continue
		}
		global := &p.m.Globals[f.Imm(v)]
		if global.Mutable {
			continue
		}
		if bits, known := p.m.EvalConst(global.Init); known {
			f.Rewrite(v, wasm.ConstOp(f.Type(v)), wasm.Immediates{Imm: bits})
		}
	}
}

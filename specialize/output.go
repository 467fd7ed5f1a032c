package specialize

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/exceptions"
	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/option"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/reopen"
	"github.com/futamura/futamura/specialize/internal/schedule"
)

// output turns a build into bytes.
type output struct {
	build  *schedule.Build
	config *config.Config
	// lowers says that exception handling is to become plain WebAssembly.
	lowers bool
	// recorders has an entry for each unit, or is nil if the output is not to be tunable.
	recorders []*reopen.Recorder
}

// newOutput must be called before the build changes its modules.
func newOutput(build *schedule.Build, opts *Options, c *config.Config) *output {
	o := &output{build: build, config: c, lowers: opts.LowerExceptions}
	if !opts.Untunable && !opts.Instrument && !opts.Native {
		for _, u := range build.Units {
			o.recorders = append(o.recorders, reopen.NewRecorder(u.Module, u.Heap))
		}
	}
	return o
}

// encode returns the bytes of a build that has been linked.
func (o *output) encode() (binary []byte, err error) {
	defer fault.Catch(&err, "writing the output", "")
	component := o.build.Input.Component
	if component == nil {
		return o.encodeUnit(0)
	}
	for place, module := range component.Modules {
		unit := slices.IndexFunc(o.build.Units, func(u *schedule.Unit) bool { return u.Place == place })
		switch {
		case unit >= 0:
			component.Modules[place], err = o.encodeUnit(unit)
		case o.lowers:
			// An engine that lacks exceptions lacks them for every module, so those without requests are lowered too.
			component.Modules[place], err = o.lowerOther(module)
		}
		if err != nil {
			return nil, fmt.Errorf("core module %d: %w", place, err)
		}
	}
	return component.Encode(), nil
}

func (o *output) encodeUnit(unit int) ([]byte, error) {
	u := o.build.Units[unit]
	m := u.Module
	records := o.recorders != nil && len(u.Linked.Functions) > 0
	if records {
		o.recorders[unit].Stripped(m, u.Linked.Stripped)
	}
	// An input that is itself finished has a section from its own build.
	if o.recorders == nil {
		reopen.Remove(m)
	}
	if o.lowers {
		if _, err := lowerExceptions(m, o.build.Input.Component != nil, o.config); err != nil {
			return nil, err
		}
	}
	var leaders []uint32
	if !o.config.OnlyRequests {
		leaders = link.Busiest(m, u.Linked.Heat())
	}
	if records {
		tuning := reopen.Tuning{Leaders: leaders}
		if u.Engine != nil {
			tuning.Replaced = slices.Sorted(maps.Keys(u.Engine.Bodies))
		}
		if err := o.recorders[unit].Attach(m, reopen.SettingsOf(o.config, o.lowers), tuning); err != nil {
			// The module works without the section, so the build goes on.
			o.config.Notify(fmt.Sprintf("warning: the output cannot be tuned: %v", err))
		}
	}
	link.LeadModuleWith(m, leaders)
	if !o.config.BranchHints {
		return finish(m, o.config), nil
	}
	binary, dropped := link.FinishWithHints(m, len(leaders), math.MaxInt)
	noteDropped(dropped, o.config)
	return binary, nil
}

// lowerOther returns a component's core module without exception handling. One that has none keeps its bytes.
func (o *output) lowerOther(binary []byte) ([]byte, error) {
	m, err := engine.Load(binary)
	if err != nil {
		return nil, err
	}
	changed, err := lowerExceptions(m, true, o.config)
	if err != nil || !changed {
		return binary, err
	}
	return finish(m, o.config), nil
}

func lowerExceptions(m *wasm.Module, inComponent bool, c *config.Config) (changed bool, err error) {
	if sharesTags(m) {
		// Lowering removes the tags, and a component's wiring would still name them.
		if inComponent {
			return false, errors.New("it shares a tag with the rest of the component, " +
				"so its exceptions cannot be lowered; leave out " + string(option.LowerExceptions))
		}
		c.Notify("the lowered module no longer imports or exports its tags: " +
			"exceptions stay inside it, and tags with different names are taken to differ")
	}
	return exceptions.Lower(m)
}

func sharesTags(m *wasm.Module) bool {
	imports := slices.ContainsFunc(m.Tags, func(tag wasm.Tag) bool { return tag.Imported })
	exports := slices.ContainsFunc(m.Exports, func(export wasm.Export) bool { return export.Kind == wasm.KindTag })
	return imports || exports
}

// finish encodes a module without the custom sections that were true only of the input, and says which those are.
func finish(m *wasm.Module, c *config.Config) []byte {
	output, dropped := m.Finish()
	noteDropped(dropped, c)
	return output
}

func noteDropped(dropped []string, c *config.Config) {
	if len(dropped) > 0 {
		names := engine.Escape(strings.Join(dropped, ", "))
		c.Notify("dropped custom sections that would be wrong in the output: " + names)
	}
}

package feedback

// A module that logs its counts writes them with report.wat, at the times that [guestcode.Hooks] gives.

import (
	"crypto/sha256"
	_ "embed"
	"encoding/binary"

	"github.com/futamura/futamura/internal/countlog"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/guestcode"
)

// Outlet is how the counts leave a module.
type Outlet int

const (
	// ByExports lets the host copy them from the memory.
	ByExports Outlet = iota
	// ByLog writes them to the standard error of a module that stands alone.
	ByLog
	// ByComponentLog does so for a module in a component, which can be given no new import.
	ByComponentLog
)

//go:embed report.wat
var reportSource string

// The work area follows the profile, and moves with it. It has the room for writing lines, and then a mark for each
// target and code.
const (
	definedAt = guestcode.LineAreaBytes

	// maxStepBytes covers the most that is added to a payload between two tests for room, and the word that holds
	// the checksum. The longest step defines a code, in 201 bytes. A site with its function's name takes at most 133.
	maxStepBytes = 1 + profile.WordBytes + profile.CodeBytes + profile.WordBytes
)

// logger is the part of [Counters] that only a module which logs has.
type logger struct {
	stderr      guestcode.Stderr
	inComponent bool
	// reporting is the global that is set during a report.
	reporting uint32
}

// workAreaBytes is the room that a module needs after its profile.
func (c *Counters) workAreaBytes() int {
	if c.log == nil {
		return 0
	}
	return definedAt + c.targets + c.codes
}

// installLog adds the code that writes reports, and has the exports and the exits call it.
func (c *Counters) installLog() error {
	m := c.module
	guestFunctions := len(m.Funcs)
	write, err := c.log.stderr.Add(m)
	if err != nil {
		return err
	}
	exports, err := guestcode.Relocate(m, reportSource, c.reportBindings(write))
	if err != nil {
		return err
	}
	hooks := guestcode.Hooks{Report: exports["report"], InComponent: c.log.inComponent, Reports: guestcode.MayCallOut}
	hooks.Install(m, guestFunctions)

	area := uint64(m.Memories[0].Limits.Min)<<pageBits + uint64(c.size)
	m.Data = append(m.Data, guestcode.LineData(area, countlog.Opening))
	m.Customs = append(m.Customs, wasm.Custom{Name: countlog.Section})
	return nil
}

func (c *Counters) reportBindings(write uint32) guestcode.Bindings {
	// The preamble gives slots and layouts their meanings, so builds that share one can share their lines too.
	digest := sha256.Sum256(c.preamble)
	imports := guestcode.Bindings{
		"module.write":     uint64(write),
		"module.base":      uint64(c.base),
		"module.reporting": uint64(c.log.reporting),
		"module.build":     binary.LittleEndian.Uint64(digest[:]),
		"profile.anyPath":  profile.AnyPath,
	}
	for name, value := range map[string]int{
		"module.targets":   c.targets,
		"module.functions": len(c.starts),
		"module.codes":     c.codes,

		"offset.targets": profile.HeaderBytes,
		"offset.layouts": profile.HeaderBytes + c.targets*profile.NameBytes,
		"offset.counts":  len(c.preamble),
		"offset.codes":   c.size - c.codes*profile.CodeEntryBytes,
		"offset.defined": c.size + definedAt,

		"profile.nameBytes":      profile.NameBytes,
		"profile.layoutBytes":    profile.LayoutBytes,
		"profile.siteBytes":      profile.SiteBytes,
		"profile.codeBytes":      profile.CodeBytes,
		"profile.codeEntryBytes": profile.CodeEntryBytes,
		"profile.hasCode":        profile.HasCode,
		"profile.targetBits":     profile.TargetBits,

		"line.fullBytes":  countlog.MaxPayloadBytes - maxStepBytes,
		"line.kindBits":   countlog.KindBits,
		"line.edge":       countlog.KindEdge,
		"line.site":       countlog.KindSite,
		"line.sample":     countlog.KindSample,
		"line.codeSample": countlog.KindCodeSample,
		"line.function":   countlog.KindFunction,
		"line.target":     countlog.KindTarget,
		"line.code":       countlog.KindCode,
		"line.frame":      countlog.KindFrame,
		"line.begin":      countlog.FrameBegin,
		"line.end":        countlog.FrameEnd,
	} {
		imports[name] = uint64(value)
	}
	imports.BindLines(c.size)
	return imports
}

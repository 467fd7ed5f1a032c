package wasm

// A linker lists the proposals that a module may use in the custom section target_features. wasm-opt enables just
// those, so it refuses a module that has gained an instruction from any other. The section is a vector of entries, each
// a one-byte prefix and a name; WebAssembly/tool-conventions defines it in Linking.md.

import (
	"slices"
	"strings"
	"sync/atomic"
)

const (
	targetFeaturesSection = "target_features"

	prefixUsed       = '+'
	prefixDisallowed = '-'
)

// features is a set of the proposals that came after the first version of WebAssembly.
type features uint32

const (
	bulkMemory features = 1 << iota
	// bulkCopyAndFill is memory.copy and memory.fill, which toolchains can enable without the rest of bulkMemory.
	bulkCopyAndFill
	exceptionHandling
	extendedConstants
	multipleMemories
	multipleValues
	mutableGlobals
	saturatingConversions
	referenceTypes
	signExtension
	vectors
	tailCalls
	atomics
	relaxedVectors
	wideArithmetic

	allFeatures = wideArithmetic<<1 - 1
)

// featureNames says what each name allows. A feature is declared by the first name that covers it, so memory.copy gets
// the older and wider name, which every tool knows.
var featureNames = []struct {
	name   string
	allows features
}{
	{name: "atomics", allows: atomics},
	{name: "bulk-memory", allows: bulkMemory | bulkCopyAndFill},
	{name: "bulk-memory-opt", allows: bulkCopyAndFill},
	{name: "exception-handling", allows: exceptionHandling},
	{name: "extended-const", allows: extendedConstants},
	{name: "multimemory", allows: multipleMemories},
	{name: "multivalue", allows: multipleValues},
	{name: "mutable-globals", allows: mutableGlobals},
	{name: "nontrapping-fptoint", allows: saturatingConversions},
	{name: "reference-types", allows: referenceTypes},
	{name: "relaxed-simd", allows: relaxedVectors},
	{name: "sign-ext", allows: signExtension},
	{name: "simd128", allows: vectors},
	{name: "tail-call", allows: tailCalls},
	{name: "wide-arithmetic", allows: wideArithmetic},
}

// featureEntry is one entry of the section.
type featureEntry struct {
	prefix byte
	name   string
}

// allows returns nothing for a name that we do not know. Such an entry is kept as it is.
func (e featureEntry) allows() features {
	for _, known := range featureNames {
		if known.name == e.name && e.prefix != prefixDisallowed {
			return known.allows
		}
	}
	return 0
}

// updateTargetFeatures makes the section cover what the module uses. sameCode says that the bodies are the input's.
func (m *Module) updateTargetFeatures(input *Module, sameCode bool) {
	// Most of the code is usually the input's, and what was true of that still is.
	used := m.featuresOutsideCode() | m.featuresInCode(allFeatures, m.isNew)

	at := m.customIndex(targetFeaturesSection)
	if at < 0 {
		// Without the section, the user tells the next tool which features to enable, and cannot know of ours.
		gained := used &^ input.featuresOutsideCode()
		if gained&^input.featuresInCode(gained, anyFunc) == 0 {
			return
		}
		used |= m.featuresInCode(allFeatures, anyFunc)
		// A new section must list all that the module uses, and not only what it has gained.
		section := encodeFeatures(declareFeatures(nil, used))
		m.Customs = append(m.Customs, Custom{Name: targetFeaturesSection, Bytes: section, After: sectionData})
		return
	}

	before, ok := decodeFeatures(m.Customs[at].Bytes)
	if !ok {
		return // what a malformed section meant is unknown, so it cannot be mended
	}
	after := declareFeatures(slices.Clone(before), used)
	// Exceptions are lowered for the sake of engines that lack them, so no later tool may bring them back.
	allowsExceptions := func(entry featureEntry) bool { return entry.allows() == exceptionHandling }
	mayBeLowered := !sameCode && used&exceptionHandling == 0 && slices.ContainsFunc(after, allowsExceptions)
	if mayBeLowered && m.featuresInCode(exceptionHandling, anyFunc) == 0 {
		after = slices.DeleteFunc(after, allowsExceptions)
	}
	if !slices.Equal(before, after) {
		m.Customs[at].Bytes = encodeFeatures(after)
	}
}

// declareFeatures adds an entry for each used feature that no entry allows, in place of any that disallows it.
func declareFeatures(entries []featureEntry, used features) []featureEntry {
	missing := used
	for _, entry := range entries {
		missing &^= entry.allows()
	}
	for _, known := range featureNames {
		if missing&known.allows == 0 {
			continue
		}
		entries = slices.DeleteFunc(entries, func(entry featureEntry) bool { return entry.name == known.name })
		entries = append(entries, featureEntry{prefix: prefixUsed, name: known.name})
		// One name may cover a second feature, which then needs no entry of its own.
		missing &^= known.allows
	}
	return entries
}

func decodeFeatures(section []byte) (entries []featureEntry, ok bool) {
	r := reader{data: section}
	r.each(func() { entries = append(entries, featureEntry{prefix: r.byte(), name: r.name()}) })
	return entries, r.err == nil && !r.more()
}

func encodeFeatures(entries []featureEntry) []byte {
	var e encoder
	vector(&e, entries, func(entry featureEntry) {
		e.raw(entry.prefix)
		e.name(entry.name)
	})
	return e.out
}

// when returns the set if a condition holds, and otherwise the empty set.
func (f features) when(condition bool) features {
	if condition {
		return f
	}
	return 0
}

// featuresOutsideCode returns what the module's declarations and segments use.
func (m *Module) featuresOutsideCode() features {
	used := m.featuresOfSegments()
	used |= exceptionHandling.when(len(m.Tags) > 0)
	used |= multipleMemories.when(len(m.Memories) > 1)
	used |= referenceTypes.when(len(m.Tables) > 1)
	for _, signature := range m.Types {
		used |= featuresOfTypes(signature.Params...) | featuresOfTypes(signature.Results...)
		used |= multipleValues.when(len(signature.Results) > 1)
	}
	for _, table := range m.Tables {
		if table.Type != FuncRef {
			used |= featuresOfTypes(table.Type)
		}
	}
	// The proposal named "mutable globals" is only about importing and exporting them.
	for _, global := range m.Globals {
		used |= featuresOfTypes(global.Type) | global.Init.features()
		used |= mutableGlobals.when(global.Mutable && global.Imported)
	}
	for _, export := range m.Exports {
		used |= mutableGlobals.when(export.Kind == KindGlobal && m.Globals[export.Index].Mutable)
	}
	return used
}

func (m *Module) featuresOfSegments() features {
	used := bulkMemory.when(m.HasDataCount)
	for _, elem := range m.Elems {
		used |= elem.Offset.features()
		used |= bulkMemory.when(elem.Mode == Passive || elem.UsesExprs)
		used |= referenceTypes.when(elem.Mode == Declarative || elem.Type != FuncRef)
	}
	for _, data := range m.Data {
		used |= data.Offset.features()
		used |= bulkMemory.when(data.Mode == Passive)
	}
	return used
}

// features recognizes arithmetic by length: without it, an expression is one instruction and an end.
func (e ConstExpr) features() features {
	code := NewCodeReader(e)
	count := 0
	var in Instr
	for code.Next(&in) {
		count++
	}
	return extendedConstants.when(count > 2)
}

func featuresOfTypes(types ...ValType) (used features) {
	for _, typ := range types {
		used |= vectors.when(typ == V128)
		used |= referenceTypes.when(typ.IsRef())
		used |= exceptionHandling.when(typ == ExnRef)
	}
	return used
}

// origin says that a body uses no feature that an input did not. It identifies each by its first byte, so it lapses by
// itself when the function is given another body, or is moved to another module.
type origin struct{ input, body *byte }

func firstByte(bytes []byte) *byte {
	if len(bytes) == 0 {
		return nil
	}
	return &bytes[0]
}

// PatchBody gives a function a body that differs from its last only by instructions of the first version of
// WebAssembly. Assigning to Body is always right too, but [Module.Finish] then has to read the new one.
func PatchBody(function *Func, body []byte) {
	if function.origin.body == firstByte(function.Body) {
		function.origin.body = firstByte(body)
	}
	function.Body = body
}

func (m *Module) isNew(function Func) bool {
	return function.origin != origin{input: firstByte(m.source), body: firstByte(function.Body)}
}

func anyFunc(Func) bool { return true }

// featuresInCode returns those of the wanted features that some chosen function uses. It stops reading once it has
// found them all.
func (m *Module) featuresInCode(wanted features, isChosen func(Func) bool) features {
	var found atomic.Uint32
	visit := func(index uint32) error {
		if wanted&^features(found.Load()) != 0 && isChosen(m.Funcs[index]) {
			found.Or(uint32(featuresOfBody(m.Funcs[index].Body)))
		}
		return nil
	}
	if err := m.EachBody(func() func(uint32) error { return visit }); err != nil {
		return wanted // declaring too much does no harm
	}
	return features(found.Load()) & wanted
}

func featuresOfBody(body []byte) features {
	code := NewCodeReader(body)
	used := featuresOfTypes(code.Locals()...)
	var in Instr
	for code.Next(&in) {
		used |= opFeatures[in.Op]
		if !in.Op.Opens() {
			continue
		}
		// A block type is either an index into the types, which came with multiple values, or one result.
		if isTypeIndex(in.Imm) {
			used |= multipleValues
		} else {
			used |= featuresOfTypes(blockResult(in.Imm))
		}
	}
	return used
}

// opFeatures gives the feature that each operator belongs to.
var opFeatures = func() (table [NumOps]features) {
	for op := range NumOps {
		table[op] = featureOfOp(op)
	}
	return table
}()

func featureOfOp(op Op) features {
	switch op {
	case MemoryCopy, MemoryFill:
		return bulkCopyAndFill
	case MemoryInit, DataDrop, TableInit, ElemDrop, TableCopy:
		return bulkMemory
	case Throw, ThrowRef, TryTable, Try, Catch, CatchAll, Delegate, Rethrow:
		return exceptionHandling
	case RefNull, RefIsNull, RefFunc, SelectTyped, TableGet, TableSet, TableGrow, TableSize, TableFill:
		return referenceTypes
	case I32Extend8S, I32Extend16S, I64Extend8S, I64Extend16S, I64Extend32S:
		return signExtension
	case ReturnCall, ReturnCallIndirect:
		return tailCalls
	case I64Add128, I64Sub128, I64MulWideS, I64MulWideU:
		return wideArithmetic
	}
	switch op.Info().Prefix {
	case vectorPrefix:
		return vectors | relaxedVectors.when(IsRelaxed(op))
	case atomicPrefix:
		return atomics
	}
	return saturatingConversions.when(strings.Contains(op.String(), ".trunc_sat_"))
}

package projection

// A context is a stack of keys, and the table holds all such stacks as a tree. The guest pushes some keys, through
// the context intrinsics. Context splits add the others, on top of the key that was pushed last:
//
//	root
//	└─ pushed code+4               push.context(pc)
//	   ├─ split at v17, key 0      specialize.value at v17 gave 0
//	   │  └─ pushed 3              a helper's push.context(3)
//	   └─ split at v17, key 1
//
// Leaving or replacing a pushed key also ends the splits above it. So the paths that a split has parted
// meet again at the next bytecode instruction, unless they go to different PCs.
//
// Contexts decide only how code is duplicated, never what it means. A guest that gives the wrong key gets
// slower code or a failed request, and never a wrong result.

import (
	"math"

	"github.com/futamura/futamura/ssa"
)

// contextID names a context. Equal stacks of keys have equal ids.
type contextID int32

// rootContext is the empty stack, in which the function starts.
const rootContext contextID = 0

// site is where a key comes from: the id of an instruction that splits, the negated id of a block whose join splits,
// or one of these constants. The value and the block with the id 0 never split.
type site int32

const (
	// pushed is the site of every key that the guest gives.
	pushed site = 0
	// deoptimization is the site of the one context that a failed frame check leads to; see deoptimize.go.
	deoptimization site = math.MaxInt32
	// coldPath is the site of the key that the cold intrinsic may add; see phases.go.
	coldPath = deoptimization - 1
)

func siteOfJoin(b ssa.Block) site { return site(-b) }

// contextKey is the top of a context's stack, and the context below it.
type contextKey struct {
	// bits is a constant, or an offset into a buffer.
	bits   uint64
	parent contextID
	site   site
	// buffer is one more than the buffer's index, or 0 for a constant.
	buffer int32
	// ordinal tells apart the variables by which one join splits, and the phases of one PC.
	ordinal int32
}

type contextInfo struct {
	key contextKey
	// lastPushed is the nearest context whose key the guest pushed, this one included, or else the root.
	lastPushed contextID
	// order is the sum of the pushed keys. Bytecode mostly runs forwards, so visiting nodes in
	// this order reaches a join after the code that leads to it.
	order uint32
	// joinSplits counts the children that joins have given it.
	joinSplits int32
}

// contextTable interns contexts. It must be reset before use.
type contextTable struct {
	all   []contextInfo // by id; a parent comes before its children
	index map[contextKey]contextID
	// pushes counts the contexts whose keys were pushed.
	pushes int
}

// reset leaves only the root.
func (t *contextTable) reset() {
	t.all = append(t.all[:0], contextInfo{})
	t.index = emptied(t.index)
	t.pushes = 0
}

func (t *contextTable) count() int { return len(t.all) }

func (t *contextTable) parent(c contextID) contextID { return t.all[c].key.parent }

// isOutermost reports whether a context's key was pushed, and no other below it.
func (t *contextTable) isOutermost(c contextID) bool {
	return c != rootContext && t.all[c].lastPushed == c && t.all[t.parent(c)].lastPushed == rootContext
}

// distinctKeys counts the values that were pushed.
func (t *contextTable) distinctKeys() int {
	seen := map[position]bool{}
	for _, info := range t.all[1:] {
		if info.key.site == pushed {
			seen[positionOf(info.key)] = true
		}
	}
	return len(seen)
}

// keyOf returns the part of a key that a known value decides.
func keyOf(v value) contextKey {
	key := contextKey{bits: v.bits}
	if v.kind != constant {
		// Without this, offset 4 in a buffer and the constant 4 would be one key.
		key.buffer = v.source + 1
	}
	return key
}

func keyAbove(parent contextID, at site, ordinal int, v value) contextKey {
	key := keyOf(v)
	key.parent = parent
	key.site = at
	key.ordinal = int32(ordinal)
	return key
}

// child returns the context that has one more key, a known value, on top of parent.
func (t *contextTable) child(parent contextID, at site, ordinal int, v value) contextID {
	key := keyAbove(parent, at, ordinal, v)
	if id, exists := t.index[key]; exists {
		return id
	}

	id := contextID(len(t.all))
	info := contextInfo{key: key, lastPushed: t.all[parent].lastPushed, order: t.all[parent].order}
	if at == pushed {
		info.lastPushed = id
		info.order += uint32(v.bits)
		t.pushes++
	} else if at < 0 {
		t.all[parent].joinSplits++
	}
	t.all = append(t.all, info)
	t.index[key] = id
	return id
}

// push enters a nested context.
func (t *contextTable) push(c contextID, key value) contextID { return t.child(c, pushed, 0, key) }

// pop removes the key that was pushed last, and the splits made since. If none was pushed, it does nothing.
func (t *contextTable) pop(c contextID) contextID {
	lastPushed := t.all[c].lastPushed
	if lastPushed == rootContext {
		return c
	}
	return t.parent(lastPushed)
}

// update replaces the key that was pushed last, and ends the splits made since. If none was pushed, it pushes one.
func (t *contextTable) update(c contextID, key value) contextID {
	// The root is its own parent, which gives the second case.
	return t.push(t.parent(t.all[c].lastPushed), key)
}

// split returns the context for one outcome of an instruction that splits.
func (t *contextTable) split(c contextID, at ssa.Value, outcome uint64) contextID {
	return t.child(t.withoutSplit(c, site(at)), site(at), 0, constantOf(outcome))
}

// withoutSplit removes an earlier split at a site, and all made since. It looks only above the key that was pushed
// last. A split in a loop would otherwise add a key in each round, and its contexts would never repeat.
func (t *contextTable) withoutSplit(c contextID, at site) contextID {
	result := c
	// A join adds a key for each of its variables, so the search goes on to the lowest match.
	for ; c != t.all[c].lastPushed; c = t.parent(c) {
		if t.all[c].key.site == at {
			result = t.parent(c)
		}
	}
	return result
}

// deoptimized returns the context in which the interpreter is not specialized at all.
func (t *contextTable) deoptimized() contextID {
	return t.child(rootContext, deoptimization, 0, constantOf(0))
}

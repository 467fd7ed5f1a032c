package projection

import "github.com/futamura/futamura/ssa"

// contextID names a stack of keys. Contexts only decide how code is duplicated, never what it means.
type contextID int32

const rootContext contextID = 0

// site is where a split is made: an instruction's id, or a block's id negated.
// A key that the guest pushed has none.
type site int32

const pushed site = 0

func siteOfJoin(b ssa.Block) site { return site(-b) }

type contextKey struct {
	bits   uint64
	parent contextID
	site   site
	// buffer is one more than the buffer's index, or 0 for a constant.
	buffer int32
	// ordinal tells apart the variables of one join.
	ordinal int32
}

type contextInfo struct {
	key contextKey
	// innermost is the nearest context that the guest pushed, or the root.
	innermost contextID
	// order is the sum of the pushed keys. Bytecode mostly runs forwards, so visiting nodes in
	// this order reaches a join after the code that leads to it.
	order uint32
}

type contextTable struct {
	all   []contextInfo
	index map[contextKey]contextID
	// latestSite is the intrinsic that last asked for a context or, until one has, the split that last made one.
	latestSite ssa.Value
	isAsked    bool
	// runaway is set once unknownOpcodes shows that contexts would never end.
	unknownOpcodes int
	runaway        *Diagnosis
}

func (t *contextTable) reset() {
	*t = contextTable{all: append(t.all[:0], contextInfo{}), index: emptied(t.index)}
}

func (t *contextTable) noteSite(at ssa.Value, isAsked bool) {
	if isAsked || !t.isAsked {
		t.latestSite, t.isAsked = at, isAsked
	}
}

// emptied clears a small map and replaces a large one, which would be slow to clear again and again.
func emptied[K comparable, V any](m map[K]V) map[K]V {
	if m == nil || len(m) > 1024 {
		return map[K]V{}
	}
	clear(m)
	return m
}

func (t *contextTable) child(parent contextID, at site, ordinal int, v value) contextID {
	key := contextKey{bits: v.bits, parent: parent, site: at, ordinal: int32(ordinal)}
	if v.kind != constant {
		key.buffer = v.source + 1
	}
	id, ok := t.index[key]
	if !ok {
		id = contextID(len(t.all))
		info := contextInfo{key, t.all[parent].innermost, t.all[parent].order}
		if at == pushed {
			info.innermost, info.order = id, info.order+uint32(v.bits)
		}
		t.all, t.index[key] = append(t.all, info), id
	}
	return id
}

func (t *contextTable) push(c contextID, key value) contextID { return t.child(c, pushed, 0, key) }

// pop leaves the innermost pushed context and the splits made inside it. At the root it does nothing.
func (t *contextTable) pop(c contextID) contextID {
	if innermost := t.all[c].innermost; innermost != rootContext {
		return t.all[innermost].key.parent
	}
	return c
}

// update replaces the innermost pushed context. At the root it pushes one.
func (t *contextTable) update(c contextID, key value) contextID {
	return t.push(t.all[t.all[c].innermost].key.parent, key)
}

// before drops an earlier split at a site and all made since, so that splits in a loop repeat.
func (t *contextTable) before(c contextID, at site) contextID {
	result := c
	for ; c != t.all[c].innermost; c = t.all[c].key.parent {
		if t.all[c].key.site == at {
			result = t.all[c].key.parent
		}
	}
	return result
}

func (t *contextTable) split(c contextID, at ssa.Value, key uint64) contextID {
	t.noteSite(at, false)
	return t.child(t.before(c, site(at)), site(at), 0, constantOf(key))
}

// Package dense holds the reusable, pointer-free containers that passes index by id.
package dense

// Zeroed returns n zero elements, in the storage of s if that is large enough.
func Zeroed[T any](s []T, n int) []T {
	if cap(s) < n {
		return make([]T, n, n+n/8)
	}
	s = s[:n]
	clear(s)
	return s
}

// Filled is like Zeroed with every element set to value.
func Filled[T any](s []T, n int, value T) []T {
	s = Zeroed(s, n)
	for i := range s {
		s[i] = value
	}
	return s
}

// Pop removes and returns the last element of a stack.
func Pop[T any](stack *[]T) T {
	last := len(*stack) - 1
	top := (*stack)[last]
	*stack = (*stack)[:last]
	return top
}

// Groups maps small integer keys to lists. Add every item, Seal, and then read.
// Each list keeps the order in which its items were added.
type Groups[K ~int32, T any] struct {
	keys   []K
	added  []T
	sorted []T
	starts []int32
}

// Reset empties the groups and keeps their storage.
func (g *Groups[K, T]) Reset() { g.keys, g.added = g.keys[:0], g.added[:0] }

// Add appends an item to the list of a key.
func (g *Groups[K, T]) Add(key K, item T) {
	g.keys = append(g.keys, key)
	g.added = append(g.added, item)
}

// Seal makes the lists of the keys below limit readable.
func (g *Groups[K, T]) Seal(limit int) {
	g.starts = Zeroed(g.starts, limit+2)
	for _, key := range g.keys {
		g.starts[key+2]++
	}
	for i := 2; i < len(g.starts); i++ {
		g.starts[i] += g.starts[i-1]
	}
	g.sorted = Zeroed(g.sorted, len(g.added))
	for i, key := range g.keys {
		g.sorted[g.starts[key+1]] = g.added[i]
		g.starts[key+1]++
	}
}

// Of returns the list of a key.
func (g *Groups[K, T]) Of(key K) []T { return g.sorted[g.starts[key]:g.starts[key+1]] }

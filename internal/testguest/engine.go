package testguest

// The requests of [Engine], by position.
const (
	CallsHelpers = iota
	CallsBuiltin
	FillsArray
)

// Engine returns a guest for engine.inc, which spends its time outside its requests too.
func Engine(t T) Guest {
	const halt, _, lookup, repeat, scramble, builtin, store = 0, 1, 2, 3, 4, 5, 6
	return Guest{Source: Testdata(t, "engine.inc"), Programs: [][]byte{
		CallsHelpers: {lookup, 0, scramble, 0, repeat, 4, halt, 0},
		CallsBuiltin: {builtin, 0, repeat, 2, halt, 0},
		FillsArray:   {store, 0, repeat, 2, halt, 0},
	}}
}

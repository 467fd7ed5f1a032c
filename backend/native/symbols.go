package native

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
)

const entryName = "_start"

// Any other start could pass for a label or a comment in a listing, or for a mapping symbol such as $d.
var startsAsName = regexp.MustCompile(`^[A-Za-z_]`)

// distinguishNames leaves no two symbols alike. The guest's functions come first, so it is they that give way.
func (p *program) distinguishNames() {
	p.names[p.legal.TextSymbol] = "futamura.text"
	taken := map[string]bool{entryName: true}
	for _, index := range slices.Backward(slices.Sorted(maps.Keys(p.names))) {
		name := p.names[index]
		if !startsAsName.MatchString(name) {
			name = "wasm." + name
		}
		for taken[name] {
			name = fmt.Sprint(name, ".", index)
		}
		p.names[index], taken[name] = name, true
	}
}

package rules

import "fmt"

// Overlaps lists the pairs of rules whose patterns can match the same value, where the first replaces
// it and so keeps the second from being tried. It is an error if that leaves the second no case at all.
func Overlaps(all []Rule) (pairs [][2]string, err error) {
	for i, later := range all {
		for _, earlier := range all[:i] {
			if !earlier.Replaces || !overlap(earlier.Pattern, later.Pattern) {
				continue
			}
			if earlier.Conditions == nil && covers(earlier.Pattern, later.Pattern, map[string]*Term{}) {
				return nil, fmt.Errorf("%s is shadowed by %s, and can never apply; put it first or remove it", later.Name, earlier.Name)
			}
			pairs = append(pairs, [2]string{earlier.Name, later.Name})
		}
	}
	return pairs, nil
}

// overlap ignores what repeated variables demand, so it may report a pair that no value matches.
func overlap(a, b *Term) bool {
	switch {
	case a.Kind == Variable || b.Kind == Variable:
		return true
	case a.Kind != Operator && b.Kind != Operator:
		return a.Kind == Constant || b.Kind == Constant || a.Bits == b.Bits
	case a.Op != b.Op || a.Type != b.Type:
		return false
	}
	// An operator on constants alone is folded before any rule sees it.
	folded := true
	for i := range a.Args {
		if !overlap(a.Args[i], b.Args[i]) {
			return false
		}
		folded = folded && (a.Args[i].IsConstant() || b.Args[i].IsConstant())
	}
	return !folded
}

// covers reports whether general matches all that specific does.
func covers(general, specific *Term, bound map[string]*Term) bool {
	if general.Kind == Variable || general.Kind == Constant && (specific.Kind == Constant || specific.Kind == Literal) {
		if bound[general.Name] == nil {
			bound[general.Name] = specific
		}
		return bound[general.Name].String() == specific.String()
	}
	if general.Kind != specific.Kind || general.Op != specific.Op || general.Type != specific.Type || general.Bits != specific.Bits {
		return false
	}
	for i, arg := range general.Args {
		if !covers(arg, specific.Args[i], bound) {
			return false
		}
	}
	return true
}

func (t *Term) String() string {
	if t.Args == nil {
		return t.Name
	}
	return fmt.Sprint(t.Name, t.Args)
}

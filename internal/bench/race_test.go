package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestOneLuckyRunDoesNotDecideARace(t *testing.T) {
	ran := func(milliseconds ...float64) entry { return entry{RunMilliseconds: milliseconds} }
	r := race{programs: []string{"odd", "apart", "even"}, apart: []string{"apart"}, columns: []ratio{{"speedup", "old", "new", runTime}}}
	assert.Equal(t, `| program | speedup |
|---|--:|
| odd | 2.00 |
| even | 8.00 |
| **geomean** | **4.00** |
| apart | 100.00 |
`, r.table(results{
		"odd":   {"old": ran(200, 400, 300), "new": ran(100, 200, 10)},
		"even":  {"old": ran(400, 1600), "new": ran(100, 100)},
		"apart": {"old": ran(100), "new": ran(1)},
	}))
}

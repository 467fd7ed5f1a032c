package snapshot

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
)

func TestCustomSections(t *testing.T) {
	binary, err := engine.Assemble(`(module (@custom "component-type:app" (before first) "wit")` + initFunc + `)
	  (@custom ".debug_info" "dwarf") (@custom "sourceMappingURL" "url"))`)
	require.NoError(t, err)
	// A padded size is valid, but the body moves when the size is written the short way.
	padded := strings.Replace(string(binary), "\x0a\x04\x01\x02\x00\x0b", "\x0a\x05\x01\x82\x00\x00\x0b", 1)

	for input, want := range map[string]struct {
		kept    []string
		dropped string
	}{
		string(binary): {[]string{"component-type:app=wit", ".debug_info=dwarf"}, `: "sourceMappingURL"`},
		padded:         {[]string{"component-type:app=wit"}, `: ".debug_info", "sourceMappingURL"`},
	} {
		var kept, notices []string
		output := take(t, input, Options{Notice: func(notice string) { notices = append(notices, notice) }})
		for _, custom := range load(t, string(output)).Customs {
			kept = append(kept, custom.Name+"="+string(custom.Bytes))
		}
		assert.Equal(t, want.kept, kept)
		require.Len(t, notices, 1)
		assert.Contains(t, notices[0], want.dropped)
		assert.Equal(t, output, take(t, input, Options{}))
	}
	assert.NotEqual(t, string(binary), padded)
}

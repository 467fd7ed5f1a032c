package demo

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestFindsTheKnownRecords(t *testing.T) {
	// The sequences from 9, 27 and 871 have 19, 111 and 178 steps.
	for limit, want := range map[uint64]uint64{10: 20, 30: 112, 1000: 179} {
		outcome, err := Run(t.Context(), limit)
		require.NoError(t, err)
		require.Equal(t, want, outcome.Longest)
	}
}

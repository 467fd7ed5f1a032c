package main

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestGeneratedCodeIsCurrent(t *testing.T) {
	table, err := os.ReadFile("../opcodes.txt")
	require.NoError(t, err)
	want, err := generate(string(table))
	require.NoError(t, err)
	got, err := os.ReadFile("../opcodes_gen.go")
	require.NoError(t, err)
	require.Equal(t, string(want), string(got), "run go generate ./...")
}

package atomicfile

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestWriteKeepsModeAndLinksAndLeavesNothingElse(t *testing.T) {
	dir := t.TempDir()
	file, link := filepath.Join(dir, "file"), filepath.Join(dir, "link")
	require.NoError(t, os.Symlink("file", link))
	require.NoError(t, Write(link, []byte("old")))
	require.NoError(t, os.Chmod(file, 0o640))
	reader, err := os.Open(file)
	require.NoError(t, err)
	defer func() { require.NoError(t, reader.Close()) }()

	require.NoError(t, Check(link))
	require.NoError(t, Write(link, []byte("new")))
	contents, err := os.ReadFile(file)
	require.NoError(t, err)
	assert.Equal(t, "new", string(contents))
	_, err = reader.Read(contents)
	require.NoError(t, err)
	assert.Equal(t, "old", string(contents), "the old file was replaced, not overwritten")
	info, err := os.Stat(file)
	require.NoError(t, err)
	assert.EqualValues(t, 0o640, info.Mode())
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Len(t, entries, 2)
}

func TestADeviceIsWrittenInPlace(t *testing.T) {
	require.NoError(t, Write(os.DevNull, []byte("gone")))
	info, err := os.Stat(os.DevNull)
	require.NoError(t, err)
	assert.False(t, info.Mode().IsRegular())
}

func TestBadPaths(t *testing.T) {
	dir := t.TempDir()
	assert.ErrorContains(t, Check(dir), "it is a folder")
	assert.ErrorContains(t, Check(filepath.Join(dir, "missing", "file")), "its folder does not exist")
	assert.ErrorContains(t, Write(filepath.Join(os.DevNull, "file"), nil), "not a directory")
}

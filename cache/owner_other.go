//go:build !unix

package cache

import "io/fs"

// isOwnAlone cannot tell from a mode here, so machine code is never kept.
func isOwnAlone(fs.FileInfo) bool { return false }

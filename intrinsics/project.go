package intrinsics

import (
	"embed"
	"fmt"
	"io/fs"
	"path"
	"strings"
)

//go:embed include setjmp projects rust/Cargo.toml rust/src
var sources embed.FS

// sdks lists what the project in each language gets in its futamura folder: a prefix to remove, and the source after it.
var sdks = map[string][][2]string{
	"c":    {{"include/", "futamura.h"}, {"", "setjmp"}},
	"cpp":  {{"include/", "futamura.h"}, {"include/", "futamura.hpp"}, {"", "setjmp"}},
	"rust": {{"rust/", "Cargo.toml"}, {"rust/", "src"}},
}

// Project returns the files of a small guest in "c", "cpp" or "rust", with the SDK in it. Their names have slashes.
func Project(language string) (map[string][]byte, error) {
	if sdks[language] == nil {
		return nil, fmt.Errorf("there is no project for %q; choose c, cpp or rust", language)
	}
	files := map[string][]byte{}
	add := func(prefix, source, folder string) error {
		return fs.WalkDir(sources, path.Join(prefix, source), func(name string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() {
				files[folder+strings.TrimPrefix(name, prefix)], err = sources.ReadFile(name)
			}
			return err
		})
	}
	for _, part := range sdks[language] {
		if err := add(part[0], part[1], "futamura/"); err != nil {
			return nil, err
		}
	}
	return files, add("projects/"+language+"/", "", "")
}

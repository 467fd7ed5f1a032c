package native

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"

	"github.com/futamura/futamura/internal/wasm"
)

// header has the declarations of an object.
type header struct {
	exports, imports []string
	taken            map[string]bool
}

var (
	cTypes        = map[wasm.ValType]string{wasm.I32: "int32_t", wasm.I64: "int64_t", wasm.F32: "float", wasm.F64: "double"}
	notIdentifier = regexp.MustCompile(`[^A-Za-z0-9_]`)
)

func (p *program) prefix() string {
	prefix := notIdentifier.ReplaceAllString(cmp.Or(p.opts.Prefix, "module"), "_")
	if prefix[0] <= '9' {
		return "module_" + prefix
	}
	return prefix
}

// declare returns a function's name in C. If another has that already, it gets a number.
func (p *program) declare(list *[]string, signature wasm.FuncType, parts ...string) (name string) {
	plain := p.prefix() + "_" + notIdentifier.ReplaceAllString(strings.Join(parts, "_"), "_")
	if name = plain; p.header.taken == nil {
		p.header.taken = map[string]bool{}
	}
	for n := 2; p.header.taken[name]; n++ {
		name = fmt.Sprint(plain, "_", n)
	}
	result, params := "void", p.prefix()+"_instance *"
	for _, typ := range signature.Results {
		result = cTypes[typ]
	}
	for _, typ := range signature.Params {
		params += ", " + cTypes[typ]
	}
	*list, p.header.taken[name] = append(*list, fmt.Sprintf("%s %s(%s);\n", result, name, params)), true
	return name
}

const headerTemplate = `/* Made by futamura, for TARGET. */
#ifndef FUTAMURA_OBJECT_NAME_H
#define FUTAMURA_OBJECT_NAME_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* An instance serves one thread at a time. A trap prints its name, and ends the process with status 134. */
typedef struct NAME_instance NAME_instance;

/* Each list is for WASI. It ends with a null pointer or is one, and must outlive the instance. This takes over SIGSEGV. */
NAME_instance *NAME_new(char *const *arguments, char *const *environment);
void NAME_free(NAME_instance *);

/* Memory 0 never moves. Check what the guest passes against its size. */
static inline uint8_t *NAME_memory(NAME_instance *instance) { return (uint8_t *)instance; }
size_t NAME_memory_size(NAME_instance *);

/* The module's exports. */
EXPORTS
/* The host must define these. */
IMPORTS
#ifdef __cplusplus
}
#endif

#endif
`

func (p *program) headerText() []byte {
	return []byte(strings.NewReplacer(
		"TARGET", p.Name, "NAME", p.prefix(), "EXPORTS", strings.Join(p.header.exports, ""), "IMPORTS", strings.Join(p.header.imports, ""),
	).Replace(headerTemplate))
}

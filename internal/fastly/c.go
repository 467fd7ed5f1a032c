package fastly

import (
	"fmt"
	"regexp"
	"strings"
)

var declaration = regexp.MustCompile(`(?m)^(\w+) guest_import_(\w+)\(guest_instance \*(.*)\);$`)

// HostInC returns a main program that is the same host, for an object whose prefix is guest.
func HostInC(header string) string {
	source := header + "#include <string.h>\n"
	for _, match := range declaration.FindAllStringSubmatch(header, -1) {
		params, body := "guest_instance *guest", ""
		for i, typ := range strings.Split(match[3], ", ")[1:] {
			params += fmt.Sprintf(", %s p%d", typ, i)
		}
		for name, text := range texts {
			if name[0]+"_"+name[1] == match[2] {
				body = fmt.Sprintf("uint32_t n = %d; memcpy(guest_memory(guest) + (uint32_t)p1, %q, n); memcpy(guest_memory(guest) + (uint32_t)p3, &n, 4);", len(text), text)
			}
		}
		if match[1] != "void" {
			body += " return 0;"
		}
		source += fmt.Sprintf("%s guest_import_%s(%s) { %s }\n", match[1], match[2], params, body)
	}
	return source + "int main(int count, char **arguments) { guest_export__start(guest_new(arguments, 0)); return 0; }\n"
}

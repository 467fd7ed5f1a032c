# Needs clang, lld and wasi-libc. With the WASI SDK, set CLANG to its clang and WASI to nothing.
WASI ?= --target=wasm32-wasi --sysroot=/usr
# Debian puts the version in clang's name. The default is the first that can link for WASI, or else any that exists.
ifndef CLANG
CLANGS := $(shell for c in clang $$(seq -f clang-%g 30 -1 14); do command -v $$c; done)
LINKS = echo 'int main(){}' | $$c $(WASI) -xc - -o /dev/null 2>/dev/null
CLANG := $(firstword $(shell for c in $(CLANGS); do $(LINKS) && echo $$c && break; done) $(CLANGS) clang)
endif
FUTAMURA ?= futamura
FLAGS = -std=c99 -O2 -g -Wall -Wextra -Ifutamura

run: compiled.wasm
	$(FUTAMURA) run compiled.wasm

compiled.wasm: machine.wasm
	$(FUTAMURA) specialize --strict -w machine.wasm -o $@

# Linking is a step of its own, without -O2. With it, clang would run wasm-opt if that is installed,
# and the functions would lose their names.
machine.wasm: machine.c
	$(CLANG) $(WASI) $(FLAGS) -c machine.c -o machine.o
	$(CLANG) $(WASI) -nostartfiles machine.o -o $@

verify: machine.wasm
	$(FUTAMURA) verify -w machine.wasm

inspect: machine.wasm
	$(FUTAMURA) inspect -w machine.wasm

native: machine.c
	$(CC) $(FLAGS) machine.c -o $@

.PHONY: run verify inspect

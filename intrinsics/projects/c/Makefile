# Needs clang, lld and wasi-libc. With the WASI SDK, set CLANG to its clang and WASI to nothing.
CLANG ?= clang
WASI ?= --target=wasm32-wasi --sysroot=/usr
FUTAMURA ?= futamura
FLAGS = -std=c99 -O2 -g -Wall -Wextra -Ifutamura

run: compiled.wasm
	$(FUTAMURA) run compiled.wasm

compiled.wasm: machine.wasm
	$(FUTAMURA) specialize --strict -w machine.wasm -o $@

machine.wasm: machine.c
	$(CLANG) $(WASI) -nostartfiles $(FLAGS) machine.c -o $@

verify: machine.wasm
	$(FUTAMURA) verify -w machine.wasm

inspect: machine.wasm
	$(FUTAMURA) inspect -w machine.wasm

native: machine.c
	$(CC) $(FLAGS) machine.c -o $@

.PHONY: run verify inspect

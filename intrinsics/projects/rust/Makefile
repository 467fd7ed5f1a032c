# Needs the wasm32-unknown-unknown target: from rustup, or Debian's libstd-rust-dev-wasm32.
CARGO ?= cargo
FUTAMURA ?= futamura
MODULE = target/wasm32-unknown-unknown/release/machine.wasm

run: compiled.wasm
	$(FUTAMURA) run compiled.wasm --invoke run 1000

compiled.wasm: $(MODULE)
	$(FUTAMURA) specialize --strict -w $(MODULE) -o $@

$(MODULE): $(wildcard src/*.rs)
	$(CARGO) build --release --target wasm32-unknown-unknown

verify: $(MODULE)
	$(FUTAMURA) verify -w $(MODULE) --invoke run -- 1000

inspect: $(MODULE)
	$(FUTAMURA) inspect -w $(MODULE)

native:
	$(CARGO) test

.PHONY: run verify inspect native

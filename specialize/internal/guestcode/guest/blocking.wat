;; The "write" of lines.wat, for WASI 0.2.
(module
  (import "module" "memory" (memory 0))
  (import "wasi" "get-stderr" (func $get-stderr (result i32)))
  (import "wasi" "blocking-write-and-flush" (func $blocking-write-and-flush (param i32 i32 i32 i32)))

  ;; The stream is opened once and kept, since the guest may not import the function that drops it. No handle is zero.
  (global $stream (mut i32) (i32.const 0))

  ;; The first byte of $results becomes zero for success.
  (func (export "write") (param $text i32) (param $length i32) (param $results i32) (result i32)
    (if (i32.eqz (global.get $stream))
      (then (global.set $stream (call $get-stderr))))
    (call $blocking-write-and-flush (global.get $stream) (local.get $text) (local.get $length) (local.get $results))
    (i32.eqz (i32.load8_u (local.get $results)))))

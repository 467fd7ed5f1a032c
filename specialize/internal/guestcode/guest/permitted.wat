;; The "write" of lines.wat, for a guest of WASI 0.2 that asks how much it may write, and flushes separately.
(module
  (import "module" "memory" (memory 0))
  (import "wasi" "get-stderr" (func $get-stderr (result i32)))
  (import "wasi" "check-write" (func $check-write (param i32 i32)))
  (import "wasi" "write" (func $write (param i32 i32 i32 i32)))
  (import "wasi" "blocking-flush" (func $blocking-flush (param i32 i32)))

  ;; The stream is opened once and kept, since the guest may not import the function that drops it. No handle is zero.
  (global $stream (mut i32) (i32.const 0))

  ;; After each call, the first byte of $results is zero for success. check-write leaves its number at offset 8.
  (func (export "write") (param $text i32) (param $length i32) (param $results i32) (result i32) (local $part i32)
    (if (i32.eqz (global.get $stream))
      (then (global.set $stream (call $get-stderr))))
    (block $failed
      (loop $rest
        (call $check-write (global.get $stream) (local.get $results))
        (br_if $failed (i32.load8_u (local.get $results)))
        (local.set $part (local.get $length))
        (if (i64.lt_u (i64.load offset=8 (local.get $results)) (i64.extend_i32_u (local.get $length)))
          (then (local.set $part (i32.load offset=8 (local.get $results)))))

        (call $write (global.get $stream) (local.get $text) (local.get $part) (local.get $results))
        (br_if $failed (i32.load8_u (local.get $results)))
        ;; This also waits until the stream permits more, so a permit of zero does not repeat.
        (call $blocking-flush (global.get $stream) (local.get $results))
        (br_if $failed (i32.load8_u (local.get $results)))

        (local.set $text (i32.add (local.get $text) (local.get $part)))
        (local.set $length (i32.sub (local.get $length) (local.get $part)))
        (br_if $rest (local.get $length)))
      (return (i32.const 1)))
    (i32.const 0)))

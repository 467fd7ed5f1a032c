;; A buffer pointer survives offsets and conversions, is not null, and compares within its buffer.
;; bytecode: 10 20 30 255
;; absent: i32.load
;; absent: select
;; absent: i32.lt_u
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (local $end i32)
  (local.set $end (i32.wrap_i64 (i64.sub (i64.add (i64.extend_i32_s (local.get $code)) (i64.const 0x700000005)) (i64.const 1))))
  (call $assert.const.memory (local.get $end) (i32.const 1))
  (call $note (i32.sub (local.get $end) (local.get $code)))
  (call $note (i32.load8_s (i32.sub (local.get $end) (i32.const 1))))
  (call $note (i32.load16_u offset=3 (i32.sub (local.get $code) (i32.const 2))))
  (call $note (i32.wrap_i64 (i64.shr_u (i64.load32_s (call $assume.const.memory (local.get $code))) (i64.const 32))))
  (call $note (i32.lt_u (local.get $code) (local.get $end)))
  (call $note (i32.add (i32.eqz (local.get $code)) (i32.ne (i32.const 0) (local.get $end))))
  (select (local.get $x) (i32.const 99) (local.get $code)))

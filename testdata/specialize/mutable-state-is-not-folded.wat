;; Only immutable globals are folded, and not the memory behind them.
;; bytecode: 1
;; present: global.get
;; present: i32.load
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $assert.const32 (global.get $fixed) (i32.const 1))
  (global.set $changing (i32.add (global.get $changing) (local.get $x)))
  (i32.store (global.get $fixed) (global.get $changing))
  (i32.load (global.get $fixed)))
(global $fixed i32 (i32.const 9000))
(global $changing (mut i32) (i32.const 9100))

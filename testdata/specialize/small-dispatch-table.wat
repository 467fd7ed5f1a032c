;; A dispatch of few ways becomes comparisons. Its table is guessed all the same, once a handler that never runs fails.
;; bytecode: 1 0
;; absent: i32.load8_u
;; same-address
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32) (local $pc i32)
  (local.set $pc (local.get $code))
  (block $halt (loop $next
    (call $update.context (local.get $pc))
    (br_if $halt (i32.eqz (i32.load offset=60000 (i32.shl (i32.load8_u (local.get $pc)) (i32.const 2)))))
    (call $assert.const32 (i32.load8_u offset=1 (local.get $pc)) (i32.const 1))
    (local.set $x (i32.mul (local.get $x) (i32.const 3)))
    (local.set $pc (i32.add (local.get $pc) (i32.const 1)))
    (br $next)))
  (local.get $x))
(data (i32.const 60004) "\01")

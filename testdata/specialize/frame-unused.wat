;; A frame that only a folded-away handler reads is removed.
;; bytecode: 0
;; absent: global.set
;; absent: i32.store
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (local $frame i32)
  (global.set $__stack_pointer (local.tee $frame (i32.sub (global.get $__stack_pointer) (i32.const 32))))
  (i32.store offset=4 (local.get $frame) (local.get $x))
  (call $note (if (result i32) (i32.load8_u (local.get $code)) (then (call $peek (local.get $frame))) (else (local.get $x))))
  (global.set $__stack_pointer (i32.add (local.get $frame) (i32.const 32)))
  (local.get $x))
(func $peek (param $frame i32) (result i32) (i32.load offset=4 (local.get $frame)))

;; Handlers that tail-call the dispatcher become one function with loops.
;; bytecode: 1 1 2 1 0
;; absent: call
;; absent: i32.load8_u
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $push.context (local.get $code))
  (return_call $dispatch (local.get $code) (local.get $x) (i32.const 1)))
(func $dispatch (param $pc i32) (param $x i32) (param $acc i32) (result i32)
  (block $back (block $triple (block $halt (br_table $halt $triple $back (i32.load8_u (local.get $pc))))
      (return (local.get $acc)))
    (return_call $triple (local.get $pc) (local.get $x) (local.get $acc)))
  (return_call $back (local.get $pc) (local.get $x) (local.get $acc)))
(func $triple (param $pc i32) (param $x i32) (param $acc i32) (result i32)
  (call $update.context (local.tee $pc (i32.add (local.get $pc) (i32.const 1))))
  (return_call $dispatch (local.get $pc) (local.get $x) (i32.mul (local.get $acc) (i32.const 3))))
(func $back (param $pc i32) (param $x i32) (param $acc i32) (result i32)
  (call $update.context (local.tee $pc (i32.add (local.get $pc) (select (i32.const -1) (i32.const 1) (local.get $x)))))
  (return_call $dispatch (local.get $pc) (i32.sub (local.get $x) (i32.const 1)) (local.get $acc)))

;; An interpreter without annotations, and a lexer that has the same shape. Tests of tune, inspect and verify use it.
(module
  (import "wasi_snapshot_preview1" "fd_write" (func $fd_write (param i32 i32 i32 i32) (result i32)))
  (memory (export "memory") 1)
  (type $step (func (param i32) (result i32)))
  (table 64 64 funcref)
  (elem (i32.const 0) func
    $double $collatz $double $collatz $double $collatz $double $collatz $double $collatz $double $collatz $double
    $collatz $double $collatz $double $collatz $double $collatz $double $collatz $double $collatz $double $collatz
    $double $collatz $double $collatz $double $collatz $double $collatz $double $collatz $double $collatz $double
    $collatz)
  (global $runs (mut i32) (i32.const 0))

  ;; Each instruction is an opcode and an operand.
  ;; At 256: add 3; multiply by 5; call slot 1; mix; repeat from 8 bytes back; halt.
  (data (i32.const 256) "\01\03\02\05\04\01\07\00\03\08\00\00")
  ;; At 512: add; write the counter over that operand; call a slot that the counter chooses; repeat; halt.
  (data (i32.const 512) "\01\07\05\01\08\00\03\06\00\00")
  ;; At 768: add 1; grow the memory; repeat; halt.
  (data (i32.const 768) "\01\01\06\00\03\04\00\00")
  (data (i32.const 1024) "done\n")
  (data (i32.const 2048) "my password is correct-horse-battery-staple, and nobody must know it")

  (func $double (type $step) (i32.shl (local.get 0) (i32.const 1)))

  (func $collatz (type $step)
    (if (result i32) (i32.and (local.get 0) (i32.const 1))
      (then (i32.add (i32.mul (local.get 0) (i32.const 3)) (i32.const 1)))
      (else (i32.shr_u (local.get 0) (i32.const 1)))))

  (func $interpret (export "interpret") (param $pc i32) (param $counter i32) (result i32)
    (local $value i32) (local $operand i32) (local $at i32)
    (global.set $runs (i32.add (global.get $runs) (i32.const 1)))
    (loop $next
      (block $halt (block $any (block $mix (block $grow (block $patch
      (block $call (block $repeat (block $times (block $add
        (local.set $at (local.get $pc))
        (local.set $operand (i32.load8_u offset=1 (local.get $pc)))
        (local.set $pc (i32.add (local.get $pc) (i32.const 2)))
        (br_table $halt $add $times $repeat $call $patch $grow $mix $any $halt (i32.load8_u (local.get $at))))
        (local.set $value (i32.add (local.get $value) (local.get $operand)))
        (br $next))
        (local.set $value (i32.mul (local.get $value) (local.get $operand)))
        (br $next))
        (br_if $next (i32.eqz (local.tee $counter (i32.sub (local.get $counter) (i32.const 1)))))
        (local.set $pc (i32.sub (local.get $at) (local.get $operand)))
        (br $next))
        (local.set $value (call_indirect (type $step) (local.get $value) (local.get $operand)))
        (br $next))
        (i32.store8 (i32.sub (local.get $at) (local.get $operand)) (local.get $counter))
        (br $next))
        ;; A new page must be where the old ones ended, and hold zeros.
        (local.set $at (i32.shl (memory.grow (i32.const 1)) (i32.const 16)))
        (local.set $value (i32.add (i32.add (local.get $value) (memory.size)) (local.get $at)))
        (br_if $next (i32.lt_s (local.get $at) (i32.const 0)))
        (local.set $value (i32.add (local.get $value) (i32.load offset=88 (local.get $at))))
        (i32.store offset=88 (local.get $at) (local.get $value))
        (br $next))
        (local.set $value (i32.xor (local.get $value) (local.get $counter)))
        (i32.store (i32.const 64) (local.get $value))
        (br $next))
        (local.set $value
          (call_indirect (type $step) (local.get $value) (i32.rem_u (local.get $counter) (i32.const 40))))
        (br $next)))
    (local.get $value))

  (func $lex (export "lex") (param $at i32) (param $end i32) (result i32) (local $sum i32)
    (loop $next
      (block $join (block $5 (block $4 (block $3 (block $2 (block $1 (block $0
        (br_table $0 $1 $2 $3 $4 $5 $join (i32.and (i32.load8_u (local.get $at)) (i32.const 7))))
        (local.set $sum (i32.add (local.get $sum) (i32.const 1)))
        (br $join))
        (local.set $sum (i32.mul (local.get $sum) (i32.const 3)))
        (br $join))
        (local.set $sum (i32.xor (local.get $sum) (i32.const 5)))
        (br $join))
        (local.set $sum (i32.rotl (local.get $sum) (i32.const 7)))
        (br $join))
        (local.set $sum (i32.sub (local.get $sum) (i32.const 11)))
        (br $join))
        (local.set $sum (i32.or (local.get $sum) (i32.const 16))))
      (br_if $next (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 1))) (local.get $end))))
    (local.get $sum))

  (func (export "grow") (param i32) (result i32) (memory.grow (local.get 0)))

  ;; Calls a slot of the table, by way of each kind of branch.
  (func (export "choose") (param $slot i32) (result i32)
    (block $high (block $low
      (br_table $low $high $high (local.get $slot)))
      (br_if $high (i32.const 0)))
    (call_indirect (type $step) (i32.const 7) (local.get $slot)))

  (func (export "run") (param $rounds i32) (result i32) (local $result i32)
    (drop (call $lex (i32.const 2048) (i32.const 2116)))
    (drop (call $lex (i32.const 2048) (i32.const 2116)))
    (local.set $result (call $interpret (i32.const 256) (local.get $rounds)))
    (i64.store (i32.const 16) (i64.const 0x500000400))
    (drop (call $fd_write (i32.const 1) (i32.const 16) (i32.const 1) (i32.const 24)))
    (i32.add (local.get $result) (call $interpret (i32.const 512) (local.get $rounds)))))

;; Counts what an interpreter does. arena.go describes the nodes, and each offset below is that of a field there.
;; A node is named by its distance from the base, since any call of the guest's may move the arena.
(module
  (import "module" "memory" (memory 0))
  (import "module" "base" (global $base (mut i32)))

  (import "offset" "allocated" (global $allocatedAt i32))
  (import "offset" "recent" (global $recentAt i32))
  (import "offset" "instructions" (global $instructionsAt i32))
  (import "offset" "counters" (global $countersAt i32))
  (import "offset" "heap" (global $heapAt i32))

  (import "arena" "recentBits" (global $recentBits i32))
  (import "arena" "instructionBits" (global $instructionBits i32))
  (import "arena" "counterBits" (global $counterBits i32))
  (import "arena" "heapBytes" (global $heapBytes i32))
  (import "arena" "grantBytes" (global $grantBytes i32))
  (import "arena" "nodeBytes" (global $nodeBytes i32))
  (import "arena" "instructionBytes" (global $instructionBytes i32))
  (import "arena" "nextSite" (global $nextSite i32))
  (import "arena" "firstValueSite" (global $firstValueSite i32))
  (import "profile" "valuesPerProbe" (global $valuesPerProbe i32))
  (import "profile" "otherValues" (global $otherValues i32))

  (func $address (param $offset i32) (result i32)
    (i32.add (global.get $base) (local.get $offset)))

  (func $increment (param $at i32)
    (i64.store (local.get $at) (i64.add (i64.load (local.get $at)) (i64.const 1))))

  ;; The multipliers are odd and have no pattern. The high bits of the result are the good ones.
  (func $hash (param $a i32) (param $b i32) (param $c i32) (result i32)
    (i32.mul
      (i32.add
        (i32.rotl
          (i32.add (i32.mul (local.get $a) (i32.const 0x9e3779b1)) (i32.mul (local.get $b) (i32.const 0x85ebca6b)))
          (i32.const 15))
        (local.get $c))
      (i32.const 0xc2b2ae35)))

  ;; Returns the address of a hash's word in a table.
  (func $bucket (param $table i32) (param $bits i32) (param $hash i32) (result i32)
    (i32.add
      (call $address (local.get $table))
      (i32.shl (i32.shr_u (local.get $hash) (i32.sub (i32.const 32) (local.get $bits))) (i32.const 2))))

  ;; Returns room for a node, or zero. One loop may take three quarters of what the others have left.
  ;; The loop is zero for a node whose kind is bounded by the size of the code.
  (func $allocate (param $loop i32) (param $bytes i32) (result i32) (local $allocated i32) (local $free i32)
    (local.set $allocated (i32.load (call $address (global.get $allocatedAt))))
    (local.set $free (i32.sub (global.get $heapBytes) (local.get $allocated)))
    (if (i32.lt_u (local.get $free) (local.get $bytes))
      (then (return (i32.const 0))))
    (if (local.get $loop)
      (then
        (local.set $loop (call $address (local.get $loop)))
        (if (i32.gt_u (i32.load offset=32 (local.get $loop)) (i32.mul (local.get $free) (i32.const 3)))
          (then (return (i32.const 0))))
        (i32.store offset=32 (local.get $loop) (i32.add (i32.load offset=32 (local.get $loop)) (local.get $bytes)))))
    (i32.store (call $address (global.get $allocatedAt)) (i32.add (local.get $allocated) (local.get $bytes)))
    (i32.add (global.get $heapAt) (local.get $allocated)))

  ;; Returns the counter of an owner that has a site and a value. It makes one if need be, or else returns zero.
  ;; All values of a probe share one chain, so the search also learns how many there are.
  (func $counter (param $owner i32) (param $site i32) (param $value i32) (param $loop i32) (result i32)
    (local $isProbe i32) (local $bucket i32) (local $node i32) (local $at i32) (local $values i32)
    (local.set $isProbe
      (i32.and (i32.ne (local.get $loop) (i32.const 0)) (i32.ge_u (local.get $site) (global.get $firstValueSite))))
    (local.set $bucket (call $bucket (global.get $countersAt) (global.get $counterBits)
      (call $hash (local.get $owner) (local.get $site) (select (i32.const 0) (local.get $value) (local.get $isProbe)))))

    (local.set $node (i32.load (local.get $bucket)))
    (loop $chain
      (if (local.get $node)
        (then
          (local.set $at (i32.add (global.get $base) (local.get $node)))
          (if (i32.and
                (i32.eq (i32.load offset=4 (local.get $at)) (local.get $site))
                (i32.eq (i32.sub (local.get $node) (i32.load offset=20 (local.get $at))) (local.get $owner)))
            (then
              (if (i32.eq (i32.load (local.get $at)) (local.get $value))
                (then (return (local.get $node))))
              (local.set $values (i32.add (local.get $values) (local.get $isProbe)))))
          (local.set $node (i32.load offset=24 (local.get $at)))
          (br $chain))))

    (if (i32.and
          (i32.ge_u (local.get $values) (global.get $valuesPerProbe))
          (i32.ne (local.get $value) (global.get $otherValues)))
      (then (return (call $counter (local.get $owner) (local.get $site) (global.get $otherValues) (local.get $loop)))))

    (local.set $node (call $allocate (local.get $loop) (global.get $nodeBytes)))
    (if (local.get $node)
      (then
        (local.set $at (call $address (local.get $node)))
        (i32.store (local.get $at) (local.get $value))
        (i32.store offset=4 (local.get $at) (local.get $site))
        (i32.store offset=20 (local.get $at) (i32.sub (local.get $node) (local.get $owner)))
        (i32.store offset=24 (local.get $at) (i32.load (local.get $bucket)))
        (i32.store (local.get $bucket) (local.get $node))
        (i32.store offset=28 (local.get $at) (i32.load offset=28 (call $address (local.get $owner))))
        (i32.store offset=28 (call $address (local.get $owner)) (local.get $node))))
    (local.get $node))

  (func $ownerOf (param $node i32) (result i32)
    (i32.sub (local.get $node) (i32.load offset=20 (call $address (local.get $node)))))

  ;; Counts an event that did not follow the cursor's last time, and remembers it for the next.
  (func $unforeseen (param $cursor i32) (param $site i32) (param $value i32) (result i32)
    (local $owner i32) (local $node i32)
    (if (i32.eqz (local.get $cursor))
      (then (return (i32.const 0))))
    (local.set $owner (call $ownerOf (local.get $cursor)))
    (local.set $node (call $counter
      (local.get $owner) (local.get $site) (local.get $value) (i32.load offset=40 (call $address (local.get $owner)))))
    (if (i32.eqz (local.get $node))
      (then (return (local.get $cursor))))
    (i32.store offset=16 (call $address (local.get $cursor)) (local.get $node))
    (call $increment (i32.add (call $address (local.get $node)) (i32.const 8)))
    (local.get $node))

  ;; Counts an edge or a value under the instruction that the cursor is in, and returns the new cursor.
  (func (export "event") (param $cursor i32) (param $site i32) (param $value i32) (result i32)
    (local $node i32) (local $at i32)
    (local.set $node (i32.load offset=16 (i32.add (global.get $base) (local.get $cursor))))
    (local.set $at (i32.add (global.get $base) (local.get $node)))
    (block $differs
      (br_if $differs (i32.ne (i32.load (local.get $at)) (local.get $value)))
      (br_if $differs (i32.ne (i32.load offset=4 (local.get $at)) (local.get $site)))
      (i64.store offset=8 (local.get $at) (i64.add (i64.load offset=8 (local.get $at)) (i64.const 1)))
      (return (local.get $node)))
    (call $unforeseen (local.get $cursor) (local.get $site) (local.get $value)))

  ;; Counts the target of an ordinary function's indirect call.
  (func (export "target") (param $index i32) (param $function i32) (param $site i32) (local $node i32)
    (local.set $node (call $counter (local.get $function) (local.get $site) (local.get $index) (i32.const 0)))
    (if (local.get $node)
      (then (call $increment (i32.add (call $address (local.get $node)) (i32.const 8))))))

  ;; Once a loop has used up its grant, an instruction gets a node only when it comes round again soon.
  ;; That is what code does, and what the input of a lexer does not.
  (func $admits (param $loop i32) (param $hash i32) (result i32) (local $recent i32) (local $before i32)
    (if (i32.lt_u (i32.load offset=32 (call $address (local.get $loop))) (global.get $grantBytes))
      (then (return (i32.const 1))))
    ;; Two instructions of one loop that share a word would keep each other out for good. So the words are dealt out
    ;; afresh after every 2^21 dispatches.
    (local.set $recent (call $bucket (global.get $recentAt) (global.get $recentBits) (call $hash
      (local.get $hash)
      (i32.shr_u (i32.load offset=8 (call $address (local.get $loop))) (i32.const 21))
      (i32.const 0))))
    (local.set $before (i32.load (local.get $recent)))
    (i32.store (local.get $recent) (local.get $hash))
    (i32.eq (local.get $before) (local.get $hash)))

  ;; Returns the node of an instruction. It makes one if need be, and returns zero if it cannot.
  (func $instruction (param $loop i32) (param $pc i32) (param $opcode i32) (result i32)
    (local $hash i32) (local $bucket i32) (local $node i32) (local $at i32)
    (local.set $hash (call $hash (local.get $loop) (local.get $opcode) (local.get $pc)))
    (local.set $bucket (call $bucket (global.get $instructionsAt) (global.get $instructionBits) (local.get $hash)))
    (local.set $node (i32.load (local.get $bucket)))
    (loop $chain
      (if (local.get $node)
        (then
          (local.set $at (i32.add (global.get $base) (local.get $node)))
          (if (i32.and
                (i32.and
                  (i32.eq (i32.load (local.get $at)) (local.get $pc))
                  (i32.eq (i32.load offset=4 (local.get $at)) (local.get $opcode)))
                (i32.eq (i32.load offset=40 (local.get $at)) (local.get $loop)))
            (then (return (local.get $node))))
          (local.set $node (i32.load offset=24 (local.get $at)))
          (br $chain))))

    ;; Reading the window must not trap, whatever the address. A memory never shrinks, so one test is enough.
    (if (i32.ge_u (i32.shr_u (local.get $pc) (i32.const 16)) (i32.sub (memory.size) (i32.const 1)))
      (then (return (i32.const 0))))
    (if (i32.eqz (call $admits (local.get $loop) (local.get $hash)))
      (then (return (i32.const 0))))
    (local.set $node (call $allocate (local.get $loop) (global.get $instructionBytes)))
    (if (local.get $node)
      (then
        (local.set $at (call $address (local.get $node)))
        (i32.store (local.get $at) (local.get $pc))
        (i32.store offset=4 (local.get $at) (local.get $opcode))
        (i32.store offset=24 (local.get $at) (i32.load (local.get $bucket)))
        (i32.store (local.get $bucket) (local.get $node))
        (i32.store offset=40 (local.get $at) (local.get $loop))
        (i32.store offset=44 (local.get $at) (i32.load offset=44 (call $address (local.get $loop))))
        (i32.store offset=44 (call $address (local.get $loop)) (local.get $node))
        (memory.copy (i32.add (local.get $at) (i32.const 48)) (local.get $pc) (i32.const 32))))
    (local.get $node))

  ;; Finds an instruction that did not follow the cursor's last time, and counts the way to it.
  (func $arrive (param $cursor i32) (param $loop i32) (param $pc i32) (param $opcode i32) (result i32)
    (local $node i32)
    (local.set $node (call $instruction (local.get $loop) (local.get $pc) (local.get $opcode)))
    (if (i32.eqz (local.get $node))
      (then (return (i32.const 0))))
    (if (i32.eq (call $ownerOf (local.get $cursor)) (local.get $loop))
      (then (call $increment (i32.add (call $address (local.get $node)) (i32.const 32))))
      (else (drop (call $unforeseen (local.get $cursor) (global.get $nextSite) (local.get $node)))))
    (local.get $node))

  ;; Counts an instruction, and returns its node as the new cursor. This is the hottest code, so it makes no call
  ;; for an instruction that follows as it did last time.
  (func (export "dispatch") (param $cursor i32) (param $loop i32) (param $pc i32) (param $opcode i32) (result i32)
    (local $arena i32) (local $link i32) (local $node i32) (local $at i32)
    (local.set $arena (global.get $base))
    (local.set $at (i32.add (local.get $arena) (local.get $loop)))
    (i64.store offset=8 (local.get $at) (i64.add (i64.load offset=8 (local.get $at)) (i64.const 1)))

    (local.set $link (i32.add (local.get $arena) (i32.load offset=16 (i32.add (local.get $arena) (local.get $cursor)))))
    (block $found
      (block $differs
        (br_if $differs (i32.ne (i32.load offset=4 (local.get $link)) (global.get $nextSite)))
        (local.set $node (i32.load (local.get $link)))
        (local.set $at (i32.add (local.get $arena) (local.get $node)))
        (br_if $differs (i32.ne (i32.load (local.get $at)) (local.get $pc)))
        (br_if $differs (i32.ne (i32.load offset=4 (local.get $at)) (local.get $opcode)))
        (i64.store offset=8 (local.get $link) (i64.add (i64.load offset=8 (local.get $link)) (i64.const 1)))
        (br $found))
      (local.set $node (call $arrive (local.get $cursor) (local.get $loop) (local.get $pc) (local.get $opcode)))
      (if (i32.eqz (local.get $node))
        (then (return (i32.const 0))))
      (local.set $at (i32.add (global.get $base) (local.get $node))))

    (i64.store offset=8 (local.get $at) (i64.add (i64.load offset=8 (local.get $at)) (i64.const 1)))
    (i64.store offset=80 (local.get $at) (i64.or (i64.load offset=80 (local.get $at))
      (i64.xor (i64.load offset=48 (local.get $at)) (i64.load (local.get $pc)))))
    (i64.store offset=88 (local.get $at) (i64.or (i64.load offset=88 (local.get $at))
      (i64.xor (i64.load offset=56 (local.get $at)) (i64.load offset=8 (local.get $pc)))))
    (i64.store offset=96 (local.get $at) (i64.or (i64.load offset=96 (local.get $at))
      (i64.xor (i64.load offset=64 (local.get $at)) (i64.load offset=16 (local.get $pc)))))
    (i64.store offset=104 (local.get $at) (i64.or (i64.load offset=104 (local.get $at))
      (i64.xor (i64.load offset=72 (local.get $at)) (i64.load offset=24 (local.get $pc)))))
    (local.get $node)))

;; The guest's memory.size and memory.grow, which leave out the arena and the gap below it. See arena.go.
(module
  (import "module" "memory" (memory 0))
  (import "module" "base" (global $base (mut i32)))
  (import "offset" "gap" (global $gapAt i32))
  (import "offset" "allocated" (global $allocatedAt i32))
  (import "offset" "reporting" (global $reportingAt i32))
  (import "offset" "heap" (global $heapAt i32))
  (import "arena" "pages" (global $pages i32))

  (func $field (param $offset i32) (result i32)
    (i32.load (i32.add (global.get $base) (local.get $offset))))

  (func $setGap (param $gap i32)
    (i32.store (i32.add (global.get $base) (global.get $gapAt)) (local.get $gap)))

  ;; This is false for good once the memory has been grown by code that does not come here.
  (func $isLast (result i32)
    (i32.eq (i32.add (i32.shr_u (global.get $base) (i32.const 16)) (global.get $pages)) (memory.size)))

  (func $size (export "size") (result i32)
    (select
      (i32.sub (i32.shr_u (global.get $base) (i32.const 16)) (call $field (global.get $gapAt)))
      (memory.size)
      (call $isLast)))

  (func (export "grow") (param $added i32) (result i32)
    (local $old i32) (local $gap i32) (local $used i32) (local $distance i32) (local $from i32)
    (local.set $old (call $size))
    (local.set $gap (call $field (global.get $gapAt)))
    (if (i32.and (call $isLast) (i32.le_u (local.get $added) (local.get $gap)))
      (then
        (call $setGap (i32.sub (local.get $gap) (local.get $added)))
        (return (local.get $old))))

    ;; WASI's adapter for components allocates during its first write, and holds addresses in the arena while it does.
    ;; The arena then stays where it is. An amount that no memory can have fails here, before a sum could wrap.
    (if (i32.or
          (i32.or (i32.eqz (call $isLast)) (call $field (global.get $reportingAt)))
          (i32.gt_u (local.get $added) (i32.const 0x10000)))
      (then (return (memory.grow (local.get $added)))))

    ;; The new gap is as large as what has to be copied, so all moves together cost no more than the guest's growth.
    (local.set $added (i32.sub (local.get $added) (local.get $gap)))
    (local.set $used (i32.add (global.get $heapAt) (call $field (global.get $allocatedAt))))
    (local.set $gap (i32.shr_u (local.get $used) (i32.const 16)))
    (if (i32.lt_s (memory.grow (i32.add (local.get $added) (local.get $gap))) (i32.const 0))
      (then
        (local.set $gap (i32.const 0))
        (if (i32.lt_s (memory.grow (local.get $added)) (i32.const 0))
          (then (return (i32.const -1))))))

    (local.set $distance (i32.shl (i32.add (local.get $added) (local.get $gap)) (i32.const 16)))
    (local.set $from (global.get $base))
    (global.set $base (i32.add (local.get $from) (local.get $distance)))
    (memory.copy (global.get $base) (local.get $from) (local.get $used))
    ;; The guest expects new pages to be zero. Clear the old place, short of where it overlaps the new one.
    (memory.fill (local.get $from) (i32.const 0)
      (select (local.get $distance) (local.get $used) (i32.lt_u (local.get $distance) (local.get $used))))
    (call $setGap (local.get $gap))
    (local.get $old)))

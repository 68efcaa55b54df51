;; Does what `memory.copy` does. That instruction calls out of the module in V8, which takes longer
;; than copying 16 to 64 bytes as four vectors. All four are loaded before any is stored, so the two
;; ranges may overlap.
(func $copy (param $to i32) (param $from i32) (param $len i32)
  (local $second i32) (local $third i32) (local $last i32)
  (local $a v128) (local $b v128) (local $c v128) (local $d v128)
  (local.set $last (i32.sub (local.get $len) (i32.const 16)))
  (if (i32.gt_u (local.get $last) (i32.const 48))
    (then (memory.copy (local.get $to) (local.get $from) (local.get $len)) (return)))
  (local.set $second
    (select (i32.const 16) (local.get $last) (i32.gt_u (local.get $last) (i32.const 16))))
  (local.set $third (i32.sub (local.get $last) (local.get $second)))
  (local.set $a (v128.load (local.get $from)))
  (local.set $b (v128.load (i32.add (local.get $from) (local.get $second))))
  (local.set $c (v128.load (i32.add (local.get $from) (local.get $third))))
  (local.set $d (v128.load (i32.add (local.get $from) (local.get $last))))
  (v128.store (local.get $to) (local.get $a))
  (v128.store (i32.add (local.get $to) (local.get $second)) (local.get $b))
  (v128.store (i32.add (local.get $to) (local.get $third)) (local.get $c))
  (v128.store (i32.add (local.get $to) (local.get $last)) (local.get $d)))
